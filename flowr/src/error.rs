//! Why a run did not succeed.

/// A run's failure, worded for the user.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// What went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The manifest or one of its modules could not be loaded, and nothing ran.
    Load,
    /// A job failed.
    Job,
    /// Queued values passed the memory limit.
    Memory,
    /// Output could not be written.
    Output,
    /// The flow called `process/exit` with this status, which is not 0.
    Exit(u8),
    /// One of the flow's own options is unknown, missing or of the wrong type, and nothing ran.
    Usage,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: String) -> Error {
        Error { kind, message }
    }

    /// What went wrong first.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Adds something else that went wrong as the run ended.
    pub(crate) fn add(&mut self, message: &str) {
        if !self.message.ends_with(message) {
            self.message += &format!("\nerror: {message}");
        }
    }

    pub(crate) fn note(mut self, note: &str) -> Error {
        self.message += &format!("\n  note: {note}");
        self
    }
}
