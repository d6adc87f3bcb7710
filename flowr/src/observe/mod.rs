//! Observers of a run. When there is none, they cost the driver one test for each batch.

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
    /// The server that WASM jobs are sent to.
    pub server: Option<Server>,
    /// A trace that drives the run in place of the scheduler's agenda.
    pub replay: Option<record::Reader>,
}
