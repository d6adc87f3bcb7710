//! A function's turn: making as many jobs as its inputs and destinations allow.

use flowcore::manifest::Sends;
use flowcore::types::Kind;
use flowcore::{Object, Value};

use super::node::Flag;
use super::{Scheduler, Step};
use crate::batch::{Batch, Trigger};
use crate::program::wiring::{Link, Role, Wired};

/// A heavy function may have this many batches of its current size in flight.
const BATCHES_IN_FLIGHT: usize = 64;

impl Scheduler<'_> {
    /// Makes the function's next batch. Returns `None` if the function turns out not to be Ready.
    #[inline(always)]
    pub(super) fn take_turn(&mut self, function: usize, batch: &mut Batch) -> Option<Step> {
        let node = &mut self.nodes[function];
        node.clear(Flag::LISTED);
        let was_released = node.released_by.is_some();
        if let Some(input) = node.released_by {
            node.released_by = None;
            self.release_a_sender(input);
        }
        let wired = &self.wiring.functions[function];
        let is_checked = wired.is_checked || self.nodes[function].is(Flag::LOSING);
        if is_checked && self.jobs_before_loss(function, 1) == 0 {
            return self.fail_for_a_loss(function, batch);
        }
        if !self.nodes[function].is_runnable() {
            return None;
        }
        if let Role::Gate(gate) = wired.role
            && self.wiring.is_strict
            && self.streams.may_strand[gate]
            && let Some(step) = self.fail_for_the_last_call(gate, batch)
        {
            return Some(step);
        }
        if wired.reads_on && !was_released && self.rest_reader(function) {
            return None;
        }
        let mut room = self.room_or_block(function, wired);
        if is_checked {
            room = self.jobs_before_loss(function, room);
        }
        if room == 0 {
            return None;
        }
        let is_random = self.agenda.is_random();
        self.make_jobs(
            function,
            if self.goes_job_by_job || wired.is_paced { 1 } else { room },
            batch,
        );
        // A step may keep a state, so its jobs cannot be left to the executor.
        let may_linger = is_random && wired.role == Role::Quick && !wired.is_of_a_step;
        let stays_in_flight = wired.role == Role::Heavy || may_linger;
        if stays_in_flight && !wired.is_delayed {
            self.agenda.push_delivery(function);
            self.refresh(function);
            return Some(Step::Start);
        }
        Some(Step::Run)
    }

    /// Makes the job that a trace or a timer asks for, ignoring the agenda and the capacities. Returns false
    /// if the function cannot make one.
    pub(super) fn force_turn(
        &mut self,
        function: usize,
        trigger: Trigger,
        batch: &mut Batch,
    ) -> bool {
        let node = &self.nodes[function];
        // A trace does not show the streams that end with no last job, so open ones hold no call.
        let is_calling = matches!(self.wiring.functions[function].role, Role::Gate(gate) if self.calls[gate].busy > 0);
        match trigger {
            Trigger::Loss => self.make_failing_job(function, batch).is_some(),
            _ if node.is(Flag::COMPLETED | Flag::DORMANT) || is_calling => false,
            Trigger::Inputs if node.empty == 0 => {
                self.make_jobs(function, 1, batch);
                true
            }
            Trigger::End if node.awaits_end && self.lacks_only_its_stream(function) => {
                self.make_last_job(function, batch);
                true
            }
            Trigger::Timer if node.awaits_end && node.unfinished == 0 => {
                let stream = self.gathered_input(function);
                self.queues[stream].initialize(Object::default().into(), &mut self.memory.counted);
                self.make_jobs(function, 1, batch);
                batch.trigger = Trigger::Timer;
                true
            }
            _ => false,
        }
    }

    #[inline(always)]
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
        let mut jobs =
            if matches!(wired.role, Role::Gate(_)) || wired.callee.is_some() { 1 } else { room };
        for queue in queues.iter().filter(|queue| !queue.is_always()) {
            jobs = jobs.min(queue.values.len());
        }
        (batch.function, batch.jobs, batch.room) = (function, jobs, room);
        batch.trigger = Trigger::Inputs;
        let arity = queues.len();
        let cells = batch.make_room(jobs * arity);
        let node = &mut self.nodes[function];
        node.unfinished += jobs;
        let mut blocks_a_sender = false;
        for (port, queue) in queues.iter_mut().enumerate() {
            if jobs == 1 {
                queue.take(&mut cells[port], &mut self.memory.counted);
            } else {
                queue.take_column(&mut cells[port..], arity, &mut self.memory.counted);
            }
            node.empty |= if queue.is_empty() { queue.bit } else { 0 };
            blocks_a_sender |= !queue.waiting_senders.is_empty();
        }
        if blocks_a_sender {
            self.release_senders(function);
        }
        if wired.is_checked || self.nodes[function].is(Flag::LOSING) {
            self.count_taken(function, jobs);
        }
        if let Role::Gate(gate) = wired.role
            && self.will_pass(gate, &batch.inputs)
        {
            self.begin_call(gate);
        }
    }

    /// Whether a gate's job will pass with these parameters. One that fails begins no call.
    #[inline(never)]
    fn will_pass(&self, gate: usize, parameters: &[Value]) -> bool {
        let gate = &self.wiring.gates[gate];
        let wired = &self.wiring.functions[gate.function];
        let is_untestable = |link: &Link| matches!(link.sends, Sends::Input(port) if link.fault(&parameters[port]).is_some());
        gate.kinds.iter().zip(parameters).all(|(kinds, it)| kinds >> Kind::of(it) as u8 & 1 == 1)
            && !(wired.tests_strictly && wired.links.iter().any(is_untestable))
    }
}
