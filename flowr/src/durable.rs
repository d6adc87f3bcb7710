//! The runner's interface for runs that are stored, and that go on in slices.

use std::path::PathBuf;

use flowcore::manifest::Manifest;
use flowcore::{Object, Value};

use crate::control::Control;
use crate::journal::{Journal, Saved};
use crate::remote::Server;
use crate::{Error, Runner};

/// A flow that is loaded once, for any number of runs on any threads.
pub(crate) struct Flow {
    pub manifest: Manifest,
}

/// The part of a run from its start, or from its last snapshot, until it ends or suspends.
pub(crate) struct Slice<'a> {
    /// Names the run in its idempotency keys and its drafts, so it must never be used again. It has
    /// only letters, digits, `-` and `_`.
    pub id: &'a str,
    /// The value of every option, as `Runner::option_values` gave them.
    pub options: &'a Object,
    /// The first record, or else standard input: a string as it is, null as nothing, and any other
    /// value as a line of JSON. It must be the same for each slice.
    pub input: &'a Value,
    /// What was last stored, unless the run has not begun.
    pub saved: Option<Saved>,
    /// Whether the jobs that failed the run are to be tried again.
    pub is_retry: bool,
    /// The server that WASM jobs are sent to.
    pub server: Option<Server>,
}

impl Runner {
    /// Reads the manifest at this path. Its modules lie beside it.
    pub(crate) fn prepare(&self, _manifest: PathBuf) -> Result<Flow, Error> {
        todo!()
    }

    /// Checks the options that a submission gives, and adds the others from the environment and
    /// their defaults. The error is for the submitter.
    pub(crate) fn option_values(&self, _flow: &Flow, _given: &Object) -> Result<Object, String> {
        todo!()
    }

    /// Runs a slice on this thread. `control` must be new, from `Control::durable`. The last commit
    /// has the outcome. An error says that a commit failed, and that nothing more has been done.
    pub(crate) fn advance(
        &self,
        _flow: &Flow,
        _slice: Slice,
        _journal: &mut dyn Journal,
        _control: &Control,
    ) -> Result<(), String> {
        todo!()
    }
}

/// Removes the drafts of files that a run has left, when it will never go on.
pub(crate) fn discard(_snapshot: &[u8]) {}
