//! The outcome of a job that waited for the outside world.

use std::time::Duration;

use flowcore::units::show_duration;
use flowcore::{Failure, Value};

pub(crate) struct Answer {
    /// The values that the job gave, each with the index of its output.
    pub outputs: Result<Vec<(usize, Value)>, Failure>,
    /// The shortest pause allowed before a retry.
    pub retry_after: Duration,
}

impl Answer {
    pub(super) fn new(outputs: Result<Vec<(usize, Value)>, Failure>) -> Answer {
        Answer { outputs, retry_after: Duration::ZERO }
    }
}

pub(super) fn timed_out(limit: Duration) -> Failure {
    Failure::new(format!("it waited past its timeout of {}", show_duration(limit)))
}
