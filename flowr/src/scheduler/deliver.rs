//! Sending a batch's results along its function's connections.

use flowcore::Value;

use super::node::Hold;
use super::{Notice, Scheduler};
use crate::batch::{Batch, Stop};
use crate::program::wiring::Link;

const QUICK_BATCH_JOBS: usize = 1024;
/// Smaller, because a heavy batch shows no result until its last job is done.
const HEAVY_BATCH_JOBS: usize = 64;
/// A function whose results are large makes smaller batches, to keep memory flat.
const BATCH_BYTES: usize = 256 << 10;

impl Scheduler<'_> {
    /// Sends the results of the batch that `Run` or `Collect` named, and leaves it empty.
    #[inline]
    pub(crate) fn deliver(&mut self, batch: &mut Batch) {
        let function = batch.function;
        if batch.unused > 0 || batch.asleep {
            self.put_back(batch);
        }
        // Before sending, so that a value which is sent on is no longer shared with the batch.
        batch.inputs.clear();

        let before = self.memory.counted;
        if self.nodes[function].is(Hold::STOPPED) {
            self.send_rows_of_stopped(batch);
        } else {
            self.send_rows(batch);
        }
        let rows = std::mem::take(&mut batch.results.rows);
        let node = &mut self.nodes[function];
        node.unfinished -= batch.jobs;
        node.jobs_done += rows as u64;
        let sent_bytes = self.memory.counted - before;
        if sent_bytes > BATCH_BYTES {
            node.batch_limit = (rows * BATCH_BYTES / sent_bytes).max(1);
        } else if rows >= node.batch_limit && sent_bytes < BATCH_BYTES / 2 {
            node.batch_limit = grown(node.batch_limit, node.jobs_done, node.is_heavy);
        }

        if batch.results.stop.is_some() || batch.results.warning.is_some() {
            self.heed(batch);
        }
        self.refresh(function);
        if self.memory.needs_audit() {
            self.audit_memory();
        }
    }

    #[inline]
    pub(super) fn send_rows(&mut self, batch: &mut Batch) {
        let wired = &self.wiring.functions[batch.function];
        for row in 0..batch.results.rows {
            let row = &mut batch.results.slots[row * wired.width..];
            for link in &wired.links {
                if let Some(value) = link.select(&mut row[link.slot]) {
                    self.send(link.input, value);
                }
            }
        }
    }

    #[inline]
    fn send(&mut self, input: usize, value: Value) {
        let queue = &mut self.queues[input];
        if queue.is_closed {
            return;
        }
        let was_empty = queue.values.is_empty();
        let total = &mut self.memory.counted;
        if queue.shape.takes_unchanged(&value) {
            queue.push_back(value, total);
        } else {
            let shape = queue.shape;
            shape.offer(value, &mut |value| queue.push_back(value, total));
        }
        if was_empty && !queue.values.is_empty() {
            let function = queue.function;
            self.nodes[function].empty &= !queue.bit;
            self.refresh(function);
        }
    }

    /// Puts `once` values at the front of their inputs, so that they race with nothing.
    pub(super) fn initialize(&mut self, initial: &[(usize, Value)]) {
        for (input, value) in initial.iter().rev() {
            self.push_front(*input, value.clone());
        }
    }

    fn push_front(&mut self, input: usize, value: Value) {
        let queue = &mut self.queues[input];
        if !queue.is_closed {
            queue.push_front(value, &mut self.memory.counted);
            self.nodes[queue.function].empty &= !queue.bit;
        }
    }

    #[cold]
    fn put_back(&mut self, batch: &mut Batch) {
        let inputs = &self.wiring.functions[batch.function].inputs;
        for _ in 0..std::mem::take(&mut batch.unused) {
            for (input, value) in
                inputs.clone().rev().zip(std::iter::from_fn(|| batch.inputs.pop()))
            {
                self.push_front(input, value);
            }
        }
        if std::mem::take(&mut batch.asleep) {
            self.nodes[batch.function].hold(Hold::ASLEEP);
            self.sleepers.push(batch.function);
        }
    }

    #[cold]
    fn heed(&mut self, batch: &mut Batch) {
        let function = batch.function;
        if let Some(text) = batch.results.warning.take()
            && !std::mem::replace(&mut self.nodes[function].has_warned, true)
        {
            self.notices.push(Notice::Warning { function, text: text.into() });
        }
        match batch.results.stop.take() {
            None => {}
            Some(Stop::Complete | Stop::Cancelled) => self.complete(function),
            Some(Stop::Failed(job)) => {
                self.nodes[function].jobs_done += 1;
                self.notices.push(Notice::Failure { function, job });
                self.wind_down_after_failure(function);
                self.complete(function);
            }
        }
    }
}

/// A heavy batch stays a small part of the work done so far, so that slow jobs show results early.
#[inline]
fn grown(limit: usize, jobs_done: u64, is_heavy: bool) -> usize {
    if is_heavy {
        (limit * 2).min(HEAVY_BATCH_JOBS).min(1 + (jobs_done / 16).min(1 << 20) as usize)
    } else {
        (limit * 2).min(QUICK_BATCH_JOBS)
    }
}

impl Link {
    #[inline]
    fn select(&self, slot: &mut Option<Value>) -> Option<Value> {
        if self.is_last && self.route.is_whole() {
            return slot.take();
        }
        let part = self.route.select(slot.as_ref()?).cloned();
        if self.is_last {
            *slot = None;
        }
        part
    }
}
