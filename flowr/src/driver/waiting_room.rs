//! The jobs that have stepped out of line to wait for a timer or the network. None holds a thread of
//! the pool, and each function's results still leave in the order its jobs were made.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use flowcore::Value;

use crate::batch::{Batch, Results};
use crate::context::{Answer, Errand};

#[derive(Default)]
pub(super) struct WaitingRoom {
    /// By function. None is empty.
    pub lines: BTreeMap<usize, Line>,
    /// Those of functions that have been stopped, which may yet be needed.
    pub set_aside: BTreeMap<usize, Line>,
    /// When to wake the functions that are asleep.
    pub alarm: Option<Duration>,
    /// Whether the outside world has answered since the sleepers were last woken.
    pub is_answered: bool,
}

#[derive(Default)]
pub(super) struct Line {
    /// Batches that have not run, each with the time when it may.
    pub delayed: VecDeque<(Duration, Batch)>,
    /// Jobs that have, from the oldest that is not finished.
    pub jobs: VecDeque<Job>,
}

pub(super) enum Job {
    /// Its one row, or none and a stop.
    Finished(Results),
    /// It has failed `attempts` times.
    Retry { inputs: Vec<Value>, attempts: u32, due: Duration },
    /// `attempts` includes this one.
    Errand { inputs: Vec<Value>, attempts: u32, errand: Errand, start: Instant },
}

impl Job {
    fn due(&self) -> Option<Duration> {
        match self {
            Job::Retry { due, .. } | Job::Errand { errand: Errand::Timed(due, _), .. } => {
                Some(*due)
            }
            _ => None,
        }
    }

    pub(super) fn is_out(&self) -> bool {
        matches!(self, Job::Errand { errand: Errand::Out(_), .. })
    }

    pub(super) fn take_answer(&mut self, now: Duration) -> Option<Answer> {
        match self {
            Job::Errand { errand, .. } => errand.take_answer(now),
            _ => None,
        }
    }
}

impl Line {
    pub(super) fn is_empty(&self) -> bool {
        self.delayed.is_empty() && self.jobs.is_empty()
    }

    /// Moves the results that are next in order into `batch`.
    pub(super) fn release(&mut self, batch: &mut Batch, width: usize) {
        while let Some(Job::Finished(results)) =
            self.jobs.pop_front_if(|job| matches!(job, Job::Finished(_)))
        {
            batch.jobs += results.rows;
            batch.results.append(results, width);
        }
    }
}

impl WaitingRoom {
    pub(super) fn is_empty(&self) -> bool {
        self.lines.is_empty() && self.alarm.is_none()
    }

    #[inline]
    pub(super) fn has_jobs_of(&self, function: usize) -> bool {
        !self.lines.is_empty()
            && self.lines.get(&function).is_some_and(|line| !line.jobs.is_empty())
    }

    pub(super) fn has_errands_out(&self) -> bool {
        self.lines.values().any(|line| line.jobs.iter().any(Job::is_out))
    }

    pub(super) fn next_due(&self) -> Option<Duration> {
        let of_line = |line: &Line| {
            let delayed = line.delayed.front().map(|(due, _)| *due);
            line.jobs.iter().filter_map(Job::due).chain(delayed).min()
        };
        self.lines.values().filter_map(of_line).chain(self.alarm).min()
    }
}
