//! What a run did.

use std::time::Duration;

/// Counts from one run.
#[derive(Clone, Debug, Default)]
pub struct Metrics {
    pub(crate) elapsed: Duration,
    /// Each function's path and its count of jobs.
    pub(crate) functions: Vec<(String, u64)>,
}

impl Metrics {
    /// The jobs whose results were delivered.
    pub fn jobs(&self) -> u64 {
        self.functions.iter().map(|(_, jobs)| jobs).sum()
    }

    /// The jobs of the function at this path, such as `total/add`.
    pub fn jobs_of(&self, path: &str) -> Option<u64> {
        self.functions.iter().find(|(other, _)| other == path).map(|(_, jobs)| *jobs)
    }

    /// The time from the first job to the last flush. Loading is not included.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }
}
