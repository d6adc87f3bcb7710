//! Spaces out the jobs of functions that have a `rate`.

use std::collections::BTreeMap;
use std::time::Duration;

use flowcore::manifest::Manifest;

use crate::clock::Clock;

/// The pace of each function that has a rate. All of a function's calls and retries share it.
pub(super) struct Rates(BTreeMap<usize, Pace>);

struct Pace {
    /// The least time from the start of one job to the start of the next.
    interval: Duration,
    /// When the next job may start.
    next: Duration,
}

impl Rates {
    pub(super) fn new(manifest: &Manifest) -> Rates {
        let paces = manifest.functions.iter().enumerate().filter_map(|(id, function)| {
            let rate = function.settings.rate?;
            let interval = Duration::from_micros(rate.period_micros) / rate.jobs;
            Some((id, Pace { interval, next: Duration::ZERO }))
        });
        Rates(paces.collect())
    }

    /// When each function's next job may start.
    pub(super) fn next_starts(&mut self) -> impl Iterator<Item = (usize, &mut Duration)> {
        self.0.iter_mut().map(|(function, pace)| (*function, &mut pace.next))
    }

    /// Returns whether a job that is due may start now, and counts it if so. Otherwise it moves
    /// `due` to when the job should ask again.
    ///
    /// No turn is booked ahead, so a run that was held up does not catch up in a burst, and a job
    /// that is cancelled uses nothing.
    pub(super) fn admit(&mut self, function: usize, due: &mut Duration, clock: &Clock) -> bool {
        let Some(pace) = self.0.get_mut(&function) else { return true };
        let now = clock.now();
        if now < pace.next {
            *due = pace.next;
            return false;
        }
        pace.next = now + pace.interval;
        true
    }
}
