//! A batch that several threads work on, each taking a few jobs at a time.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::vec;

use flowcore::Value;

use super::code::{Code, Worker};
use crate::batch::{Batch, Results, Stop};
use crate::control::{Control, Event};

/// Long enough to hide the cost of taking a chunk, short enough to even out the threads.
const CHUNK_TIME: Duration = Duration::from_micros(200);

pub(super) struct SharedBatch {
    all_code: Arc<[Code]>,
    function: usize,
    jobs: usize,
    control: Control,
    abandoned: Arc<AtomicBool>,
    progress: Mutex<Progress>,
}

struct Progress {
    /// The inputs of the jobs from `next_job` on.
    inputs: vec::IntoIter<Value>,
    next_job: usize,
    /// No more jobs are to be taken.
    is_closed: bool,
    chunks_running: usize,
    /// Each with the number of its first job.
    chunks_done: Vec<(usize, Results)>,
    is_awaited: bool,
}

impl SharedBatch {
    /// Takes the batch's inputs.
    pub(super) fn new(all_code: Arc<[Code]>, control: Control, batch: &mut Batch) -> SharedBatch {
        let progress = Progress {
            inputs: std::mem::take(&mut batch.inputs).into_iter(),
            next_job: 0,
            is_closed: false,
            chunks_running: 0,
            chunks_done: Vec::new(),
            is_awaited: false,
        };
        batch.input_count = 0;
        let Batch { function, jobs, .. } = *batch;
        SharedBatch {
            all_code,
            function,
            jobs,
            control,
            abandoned: Arc::default(),
            progress: progress.into(),
        }
    }

    fn code(&self) -> &Code {
        &self.all_code[self.function]
    }

    fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn chunk_jobs(&self) -> usize {
        let fitting = |job: Duration| (CHUNK_TIME.as_nanos() / job.as_nanos()) as usize;
        self.code().estimate(1).map_or(1, fitting).max(1)
    }

    /// How many threads could share it.
    pub(super) fn chunks(&self) -> usize {
        self.jobs.div_ceil(self.chunk_jobs())
    }

    /// Runs chunks until none is left to take.
    pub(super) fn work(&self, worker_index: usize) {
        let worker = Worker { index: worker_index, abandoned: Some(&self.abandoned) };
        let mut inputs = Vec::new();
        let mut progress = self.progress();
        loop {
            progress.is_closed |= self.control.is_stopping() || self.abandoned.load(Relaxed);
            if progress.is_closed {
                break;
            }
            let first = progress.next_job;
            let jobs = self.chunk_jobs().min(self.jobs - first);
            inputs.extend(progress.inputs.by_ref().take(jobs * self.code().layout.arity()));
            progress.next_job += jobs;
            progress.is_closed = progress.next_job == self.jobs;
            progress.chunks_running += 1;
            drop(progress);

            let mut results = Results::default();
            self.code().run_timed(worker, jobs, &mut inputs, &mut results);
            inputs.clear();

            progress = self.progress();
            progress.chunks_running -= 1;
            progress.is_closed |= results.stop.is_some();
            progress.chunks_done.push((first, results));
        }
        if progress.chunks_running == 0 && std::mem::take(&mut progress.is_awaited) {
            self.control.notify(Event::BatchDone);
        }
    }

    /// Moves the results into `batch` if they are complete. If not, an event will say when they are.
    pub(super) fn try_finish(&self, batch: &mut Batch) -> bool {
        let mut progress = self.progress();
        progress.is_awaited = !progress.is_closed || progress.chunks_running > 0;
        if progress.is_awaited {
            return false;
        }
        (batch.function, batch.jobs) = (self.function, self.jobs);
        progress.chunks_done.sort_unstable_by_key(|(first, _)| *first);
        for (_, results) in progress.chunks_done.drain(..) {
            batch.results.append(results, self.code().layout.width);
        }
        if progress.next_job < self.jobs {
            batch.results.stop.get_or_insert(Stop::Cancelled);
        }
        true
    }

    /// Stops the work on it, also within a WASM job.
    pub(super) fn abandon(&self) {
        self.abandoned.store(true, Relaxed);
    }
}
