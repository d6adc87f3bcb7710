//! What a run did.

use std::fmt;
use std::time::Duration;

/// Counts from one run. `Display` gives the table that `flowr --metrics` prints.
#[derive(Clone, Debug, Default)]
pub struct Metrics {
    pub(crate) elapsed: Duration,
    pub(crate) threads: usize,
    pub(crate) pool_jobs: u64,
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

    /// From the first job to the last flush. Loading is not included.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }
}

impl fmt::Display for Metrics {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let paths = self.functions.iter().map(|(path, _)| path.chars().count());
        let width = paths.max().unwrap_or(0).clamp(8, 60);
        writeln!(f, "{:width$} {:>12}", "function", "jobs")?;
        for (path, jobs) in &self.functions {
            writeln!(f, "{path:width$} {jobs:>12}")?;
        }
        let Metrics { elapsed, threads, pool_jobs, .. } = self;
        write!(
            f,
            "{} jobs in {elapsed:.1?}, {pool_jobs} of them on a pool of {threads}",
            self.jobs()
        )
    }
}
