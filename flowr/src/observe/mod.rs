//! Observers of a run. When there is none, they cost the driver one test for each batch.

mod answers;
mod meter;
mod observer;
mod profile;
mod progress;
mod read_progress;
pub(crate) mod record;
pub(crate) mod report;
pub(crate) mod spellings;
mod status_line;
mod timeline;
mod trace;

pub(crate) use answers::{Answers, Attempt};
pub(crate) use meter::Meter;
pub(crate) use observer::{Observer, View};
pub(crate) use profile::Profile;
pub(crate) use progress::Progress;
pub(crate) use read_progress::ReadProgress;
pub(crate) use status_line::StatusLine;
pub(crate) use trace::Trace;

use crate::remote::Server;

/// What a run is given besides its submission.
#[derive(Default)]
pub(crate) struct Instruments<'a> {
    pub observers: Vec<&'a mut dyn Observer>,
    /// A profile to fill in without watching each job. It lacks what only a report shows.
    pub metered: Option<&'a mut Profile>,
    pub progress: Option<Progress>,
    /// The server that WASM jobs are sent to.
    pub server: Option<Server>,
    /// A trace that drives the run in place of the scheduler's agenda.
    pub replay: Option<record::Reader>,
    /// What answers the jobs that would ask the outside world.
    pub answers: Option<Answers>,
}
