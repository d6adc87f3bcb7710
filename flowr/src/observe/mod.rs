//! Observers of a run. With none, the driver pays one test for each batch.

mod observer;
mod profile;
mod progress;
pub(crate) mod record;
pub(crate) mod report;
mod timeline;
mod trace;

pub(crate) use observer::{Observer, View};
pub(crate) use profile::Profile;
pub(crate) use progress::Progress;
pub(crate) use trace::Trace;

use crate::remote::Server;

/// What a run is given besides its submission.
#[derive(Default)]
pub(crate) struct Instruments<'a> {
    pub observers: Vec<&'a mut dyn Observer>,
    pub progress: Option<Progress>,
    /// Where WASM jobs go.
    pub server: Option<Server>,
    /// Drives the run in place of the scheduler's agenda.
    pub replay: Option<record::Reader>,
}
