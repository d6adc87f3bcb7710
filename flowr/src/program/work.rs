//! The totals of a function's work that any thread can add to, for `--metrics` and `--progress`.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Duration;

use crate::batch::Place;

/// How many jobs ran at each place, and their total time.
type Places = BTreeMap<Place, (u64, Duration)>;

#[derive(Default)]
pub(crate) struct Work {
    unscheduled_jobs: AtomicU64,
    /// It is set only for a run that asks for it.
    places: OnceLock<Mutex<Places>>,
}

impl Work {
    pub(crate) fn keep_places(&self) {
        self.places.get_or_init(Mutex::default);
    }

    /// Notes where jobs that the scheduler made have run, and for how long.
    #[inline]
    pub(crate) fn note(&self, place: &Place, jobs: u64, time: Duration) {
        if let Some(places) = self.places.get() {
            let mut places = places.lock().unwrap_or_else(PoisonError::into_inner);
            let total = places.entry(place.clone()).or_default();
            *total = (total.0 + jobs, total.1 + time);
        }
    }

    /// Adds jobs that the scheduler never sees, such as those of a step that is fused with others.
    /// They may be added at any time before the run concludes.
    #[cfg_attr(not(test), allow(dead_code))]
    pub(crate) fn add_unscheduled(&self, place: &Place, jobs: u64, time: Duration) {
        self.unscheduled_jobs.fetch_add(jobs, Relaxed);
        self.note(place, jobs, time);
    }

    pub(crate) fn unscheduled_jobs(&self) -> u64 {
        self.unscheduled_jobs.load(Relaxed)
    }

    pub(crate) fn take_places(&self) -> Places {
        let take = |places: &Mutex<Places>| {
            std::mem::take(&mut *places.lock().unwrap_or_else(PoisonError::into_inner))
        };
        self.places.get().map(take).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_unscheduled_jobs_add_to_the_count_and_all_add_to_their_place() {
        let (work, second) = (Work::default(), Duration::from_secs(1));
        work.keep_places();
        work.note(&Place::Thread(1), 2, second);
        work.add_unscheduled(&Place::Thread(1), 5, second);
        assert_eq!(work.unscheduled_jobs(), 5);
        assert_eq!(work.take_places(), [(Place::Thread(1), (7, 2 * second))].into());
    }
}
