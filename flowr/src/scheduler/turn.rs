//! A function's turn: making as many jobs as its inputs and destinations allow.

use super::node::Flag;
use super::{Scheduler, Step};
use crate::batch::Batch;
use crate::program::wiring::{Role, Wired};

/// A heavy function may have this many batches of its current size in flight.
const BATCHES_IN_FLIGHT: usize = 64;

impl Scheduler<'_> {
    /// Makes the function's next batch. Returns `None` if the function turns out not to be Ready.
    #[inline]
    pub(super) fn take_turn(&mut self, function: usize, batch: &mut Batch) -> Option<Step> {
        let node = &mut self.nodes[function];
        node.clear(Flag::LISTED);
        if let Some(input) = node.released_by {
            node.released_by = None;
            self.release_a_sender(input);
        }
        if !self.nodes[function].is_runnable() {
            return None;
        }
        let wired = &self.wiring.functions[function];
        let room = self.room_or_block(function, wired);
        if room == 0 {
            return None;
        }
        let is_random = self.agenda.is_random();
        self.make_jobs(function, if self.goes_job_by_job { 1 } else { room }, batch);
        let stays_in_flight = wired.role == Role::Heavy || (is_random && wired.role == Role::Quick);
        if stays_in_flight && !wired.is_delayed {
            self.agenda.push_delivery(function);
            self.refresh(function);
            return Some(Step::Start);
        }
        Some(Step::Run)
    }

    /// Makes one job, ignoring the agenda and the capacities. Returns false if the function cannot
    /// make one.
    pub(crate) fn force_turn(&mut self, function: usize, batch: &mut Batch) -> bool {
        let node = &self.nodes[function];
        let is_runnable =
            node.empty == 0 && !node.is(Flag::COMPLETED | Flag::DORMANT | Flag::CALLING);
        if is_runnable {
            self.make_jobs(function, 1, batch);
        }
        is_runnable
    }

    #[inline]
    fn room_or_block(&mut self, function: usize, wired: &Wired) -> usize {
        let node = &self.nodes[function];
        let unfinished = node.unfinished;
        let mut room =
            node.batch_limit.min((node.batch_limit * BATCHES_IN_FLIGHT).saturating_sub(unfinished));
        for &input in &wired.destinations {
            room = room.min(self.queues[input].room().saturating_sub(unfinished));
            if room == 0 {
                // A function with unfinished jobs needs no blocking, because their delivery gives
                // it another turn.
                if unfinished == 0 {
                    self.block(function, input);
                }
                break;
            }
        }
        // Refilling each small gap at once would keep the batches in flight small for ever.
        let is_small_gap = room < self.nodes[function].batch_limit && room < unfinished / 8;
        if is_small_gap { 0 } else { room.min(wired.max_unfinished.saturating_sub(unfinished)) }
    }

    /// Takes the inputs of at most `room` jobs, and at least one.
    #[inline]
    pub(super) fn make_jobs(&mut self, function: usize, room: usize, batch: &mut Batch) {
        let wired = &self.wiring.functions[function];
        let queues = &mut self.queues[wired.inputs.clone()];
        let mut jobs = if matches!(wired.role, Role::Gate(_)) { 1 } else { room };
        for queue in queues.iter().filter(|queue| !queue.is_always()) {
            jobs = jobs.min(queue.values.len());
        }
        (batch.function, batch.jobs, batch.room) = (function, jobs, room);
        let arity = queues.len();
        let cells = batch.make_room(jobs * arity);
        let node = &mut self.nodes[function];
        node.unfinished += jobs;
        let mut blocks_a_sender = false;
        for (port, queue) in queues.iter_mut().enumerate() {
            queue.take_column(&mut cells[port..], arity, &mut self.memory.counted);
            node.empty |= if queue.is_empty() { queue.bit } else { 0 };
            blocks_a_sender |= !queue.waiting_senders.is_empty();
        }
        if blocks_a_sender {
            self.release_senders(function);
        }
        if let Role::Gate(gate) = wired.role {
            self.begin_call(gate);
        }
    }
}
