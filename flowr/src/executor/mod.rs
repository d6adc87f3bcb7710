//! Decides where the batches of pure functions run: inline, split over the pool, or on other machines.
//!
//! It may use the clock for that, because the scheduler alone decides when results are delivered.

mod merged;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use merged::Merged;

use crate::batch::{Batch, Worker};
use crate::control::Control;
use crate::pool::Pool;
use crate::program::{Body, Code};
use crate::remote::Remote;
use crate::shared_batch::SharedBatch;

/// A batch that takes less than this costs more to hand over than to run.
const WORTH_HANDING_OVER: Duration = Duration::from_micros(40);
/// Less work than this in all is done before a sleeping pool has woken up.
const WORTH_WAKING: Duration = Duration::from_micros(300);
/// Smaller batches of quick functions are not even timed.
const TIMED_QUICK_JOBS: usize = 64;

pub(crate) struct Executor<'a> {
    code: &'a Arc<[Code]>,
    pool: &'a Pool,
    /// Whether a job on this thread beside those on the pool would be one too many.
    is_at_job_limit: bool,
    control: &'a Control,
    /// The started batches of each function, oldest first. One that has the jobs of several calls
    /// comes with how it divides.
    started: Vec<VecDeque<(Started, Option<Box<Merged>>)>>,
    /// The functions that have started a batch since the last dispatch.
    unplaced: Vec<usize>,
    batches_on_pool: usize,
    spare: Vec<Batch>,
    pub remote: Option<Remote>,
}

#[allow(clippy::large_enum_variant, reason = "a box would cost most batches an allocation")]
enum Started {
    /// The batch runs on this thread when it is collected, so it costs nothing if it never is.
    Here(Batch),
    OnPool(Arc<SharedBatch>),
    Remote(Arc<SharedBatch>),
    /// The batch has its results, which came from a larger one.
    Done(Batch),
}

impl<'a> Executor<'a> {
    pub(crate) fn new(
        code: &'a Arc<[Code]>,
        pool: &'a Pool,
        is_at_job_limit: bool,
        control: &'a Control,
    ) -> Self {
        let started = code.iter().map(|_| VecDeque::new()).collect();
        let (unplaced, spare) = (Vec::new(), Vec::new());
        Executor {
            code,
            pool,
            is_at_job_limit,
            control,
            started,
            unplaced,
            batches_on_pool: 0,
            remote: None,
            spare,
        }
    }

    pub(crate) fn pool(&self) -> &'a Pool {
        self.pool
    }

    /// Whether `run_now` times this batch.
    #[inline]
    pub(crate) fn times(batch: &Batch) -> bool {
        batch.jobs >= TIMED_QUICK_JOBS
    }

    /// Runs the batch of a quick function. Returns false if it has been started on the pool instead.
    #[inline]
    pub(crate) fn run_now(&mut self, code: &Code, batch: &mut Batch) -> bool {
        if !Self::times(batch) {
            code.run(Worker::INLINE, batch.jobs, &mut batch.inputs, &mut batch.results);
            return true;
        }
        self.run_or_share(code, batch)
    }

    fn run_or_share(&mut self, code: &Code, batch: &mut Batch) -> bool {
        // The threshold is doubled, because this thread has nothing else to do while the pool
        // works.
        let is_slow = code.estimate(batch.jobs) > Some(2 * WORTH_WAKING);
        let has_none_started = self.started[batch.function].is_empty();
        if is_slow && has_none_started && self.batches_on_pool == 0 && self.pool.threads() > 1 {
            let function = batch.function;
            self.start(batch);
            self.hand_over(function);
            return false;
        }
        code.run_timed(Worker::INLINE, batch.jobs, &mut batch.inputs, &mut batch.results);
        true
    }

    /// Keeps the batch until it is collected, and leaves an empty one in its place.
    pub(crate) fn start(&mut self, batch: &mut Batch) {
        let function = batch.function;
        if self.remote.as_ref().is_some_and(|remote| remote.takes(function)) {
            let shared = Arc::new(self.share(batch));
            self.remote.iter_mut().for_each(|remote| remote.submit(Arc::clone(&shared)));
            return self.started[function].push_back((Started::Remote(shared), None));
        }
        // A guest is entered once for a whole batch, so the few jobs of each call gain from sharing.
        if batch.call.serial > 0
            && let Body::Wasm(_) = self.code[function].body
            && let Some((Started::Here(newest), merged)) = self.started[function].back_mut()
            && Merged::add(merged, newest, batch)
        {
            return self.unplaced.push(function);
        }
        let batch = std::mem::replace(batch, self.spare.pop().unwrap_or_default());
        self.started[function].push_back((Started::Here(batch), None));
        if self.unplaced.last() != Some(&function) {
            self.unplaced.push(function);
        }
    }

    /// Sends a batch to the workers at once, if they take its function. The caller collects it.
    pub(crate) fn start_remotely(&mut self, batch: &mut Batch) -> Option<Arc<SharedBatch>> {
        let remote = self.remote.as_mut().filter(|remote| remote.takes(batch.function))?;
        let shared = Arc::new(SharedBatch::new(Arc::clone(self.code), self.control.clone(), batch));
        remote.submit(Arc::clone(&shared));
        remote.dispatch();
        Some(shared)
    }

    /// Hands the started batches to the pool, if that pays. `is_needed_here` says that this thread
    /// has something else to attend to, so that even a lone job is worth handing over.
    pub(crate) fn dispatch(&mut self, is_needed_here: bool) {
        self.remote.iter_mut().for_each(Remote::dispatch);
        let mut unplaced = std::mem::take(&mut self.unplaced);
        if self.pool.threads() > 1 {
            unplaced.sort_unstable();
            unplaced.dedup();
            let (mut jobs, mut time) = (0, Duration::ZERO);
            unplaced.retain(|function| {
                let Some((Started::Here(newest), _)) = self.started[*function].back() else {
                    return false;
                };
                let worth_it = self.expected_time(newest) >= WORTH_HANDING_OVER;
                if worth_it {
                    for batch in self.batches_here(*function) {
                        jobs += batch.jobs;
                        time = time.saturating_add(self.expected_time(batch));
                    }
                }
                worth_it
            });
            if self.batches_on_pool > 0 || (time >= WORTH_WAKING && (jobs > 1 || is_needed_here)) {
                unplaced.iter().for_each(|function| self.hand_over(*function));
            }
        }
        unplaced.clear();
        self.unplaced = unplaced;
    }

    /// Gets ready to collect the function's oldest batch. Returns whether that will take a while.
    pub(crate) fn prepare(&mut self, function: usize, is_needed_here: bool) -> bool {
        if let Some((Started::Here(_), _)) = self.started[function].front() {
            if self.is_at_job_limit && self.batches_on_pool > 0 {
                self.hand_over(function);
            }
            // The batch is placed again, because its jobs may have turned out slower than they
            // seemed when it was started.
            self.unplaced.push(function);
        }
        self.dispatch(is_needed_here);
        matches!(self.started[function].front(), Some((Started::Here(batch), _)) if self.expected_time(batch) >= WORTH_WAKING)
    }

    /// Puts the results of the function's oldest batch in `batch`. Returns false if they are not
    /// ready, and then an event will say when they are.
    pub(crate) fn try_collect(&mut self, function: usize, batch: &mut Batch) -> bool {
        let (started, merged) =
            self.started[function].pop_front().expect("only a started batch is collected");
        match started {
            Started::Done(done) => *batch = done,
            Started::Here(started) => {
                self.spare.push(std::mem::replace(batch, started));
                self.run_here(batch);
            }
            Started::OnPool(shared) if shared.try_finish(batch) => {
                self.batches_on_pool -= 1;
            }
            Started::Remote(shared) if shared.try_finish(batch) => {}
            unfinished => {
                self.started[function].push_front((unfinished, merged));
                return false;
            }
        }
        let Some(merged) = merged else { return true };
        for (part, has_run) in
            merged.divide(batch, self.code[function].layout.width).into_iter().rev()
        {
            let part = if has_run { Started::Done(part) } else { Started::Here(part) };
            self.started[function].push_front((part, None));
        }
        self.try_collect(function, batch)
    }

    pub(crate) fn discard(&mut self, function: usize) {
        if let Some((_, Some(merged))) = self.started[function].front_mut()
            && merged.drop_first()
        {
            return;
        }
        match self.started[function].pop_front().map(|(started, _)| started) {
            Some(Started::OnPool(shared)) => {
                shared.abandon();
                self.batches_on_pool -= 1;
            }
            Some(Started::Remote(shared)) => shared.abandon(),
            _ => {}
        }
    }

    /// Returns the reason why the remote batches will never be ready, if the fleet has been given
    /// up.
    pub(crate) fn fault(&self) -> Option<&str> {
        self.remote.as_ref()?.fault()
    }

    fn run_here(&self, batch: &mut Batch) {
        if batch.jobs == 1 && !self.control.is_stopping()
            || self.expected_time(batch) < WORTH_WAKING
        {
            let code = &self.code[batch.function];
            return code.run_timed(
                Worker::INLINE,
                batch.jobs,
                &mut batch.inputs,
                &mut batch.results,
            );
        }
        // The batch runs in chunks, so that an interrupt need not wait for all of it.
        let shared = self.share(batch);
        shared.work(0);
        shared.try_finish(batch);
    }

    fn hand_over(&mut self, function: usize) {
        for place in 0..self.started[function].len() {
            let (code, control) = (self.code, self.control);
            let Started::Here(batch) = &mut self.started[function][place].0 else { continue };
            let shared = Arc::new(SharedBatch::new(Arc::clone(code), control.clone(), batch));
            for _ in 0..shared.chunks().min(self.pool.threads()) {
                let shared = Arc::clone(&shared);
                self.pool.run(move |thread| shared.work(thread));
            }
            self.started[function][place].0 = Started::OnPool(shared);
            self.batches_on_pool += 1;
        }
    }

    fn share(&self, batch: &mut Batch) -> SharedBatch {
        SharedBatch::new(Arc::clone(self.code), self.control.clone(), batch)
    }

    fn batches_here(&self, function: usize) -> impl Iterator<Item = &Batch> {
        self.started[function].iter().filter_map(|(started, _)| match started {
            Started::Here(batch) => Some(batch),
            _ => None,
        })
    }

    /// Estimates a batch's time. A function that has never been timed counts as slow.
    fn expected_time(&self, batch: &Batch) -> Duration {
        self.code[batch.function].estimate(batch.jobs).unwrap_or(WORTH_WAKING)
    }
}

impl Drop for Executor<'_> {
    fn drop(&mut self) {
        for (started, _) in self.started.iter().flatten() {
            if let Started::OnPool(shared) = started {
                shared.abandon();
            }
        }
    }
}
