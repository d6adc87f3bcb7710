//! Stands in for this module without the feature `fleet`. No server can be named, so none of it runs.

use std::sync::Arc;

use crate::control::Control;
use crate::program::Program;
use crate::shared_batch::SharedBatch;

#[derive(Clone)]
pub(crate) enum Server {}

pub(crate) enum Remote {}

impl Remote {
    pub(crate) fn connect(
        server: Server,
        _: &Program,
        _: bool,
        _: &Control,
    ) -> Result<Remote, String> {
        match server {}
    }

    pub(crate) fn takes(&self, _: usize) -> bool {
        match *self {}
    }

    pub(crate) fn submit(&mut self, _: Arc<SharedBatch>) {
        match *self {}
    }

    pub(crate) fn dispatch(&mut self) {
        match *self {}
    }

    pub(crate) fn fault(&self) -> Option<&str> {
        match *self {}
    }
}
