//! The failure of a job.

use std::fmt;

/// Why a job failed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(clippy::box_collection, reason = "one word lets a job's result return in a register")]
pub struct Failure(Box<String>);

impl Failure {
    /// A failure with this cause, worded for the user.
    #[cold]
    pub fn new(cause: impl Into<String>) -> Failure {
        Failure(Box::new(cause.into()))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Failure {}
