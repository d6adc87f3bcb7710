//! What a scheduler does at the boundary between a caller and the copy of a body.

use flowcore::Value;

use super::Scheduler;
use super::node::Flag;
use super::queue::BYTES_PER_PLACE;
use super::wind_down::Ending;
use crate::batch::Batch;
use crate::layout::Layout;
use crate::program::wiring::{Link, Role};

impl Scheduler<'_> {
    /// Sends a call's parameters into the body, from its entry. `scratch` is left empty.
    pub(super) fn enter(&mut self, entry: &Layout, parameters: &[Value], scratch: &mut Batch) {
        scratch.results.make_room(entry.width);
        entry.forward(parameters, &mut scratch.results.slots);
        (scratch.function, scratch.results.rows) = (0, 1);
        self.send_rows_checked(scratch);
        scratch.results.rows = 0;
    }

    /// Puts what a link sends in the outbox.
    pub(super) fn send_out(&mut self, exit: usize, link: &Link, slot: &mut Option<Value>) {
        let sent =
            slot.as_ref().filter(|sent| !self.queues[link.input].is_closed() && link.admits(sent));
        if let Some(value) = sent.and_then(|sent| link.route.select(sent)) {
            self.outbox_bytes += value.heap_bytes();
            self.outbox.push_back((exit, value.clone()));
        }
        slot.take_if(|_| link.is_last);
    }

    pub(super) fn take_output(&mut self) -> Option<(usize, Value)> {
        self.outbox.pop_front().inspect(|(_, value)| self.outbox_bytes -= value.heap_bytes())
    }

    /// Whether the outbox holds as much as an input may.
    #[inline]
    pub(super) fn has_a_full_outbox(&self) -> bool {
        self.outbox.len().max(self.outbox_bytes / BYTES_PER_PLACE) >= self.settings.capacity
    }

    /// Returns how many outputs a call may give now, the first of which is for this exit. With none,
    /// the caller is Blocked.
    pub(super) fn room_for_outputs(&mut self, caller: usize, exit: usize) -> usize {
        let wired = &self.wiring.functions[caller];
        let input = wired.links[exit].input;
        if self.queues[input].room() > 0 || wired.inputs.contains(&input) {
            let rooms = wired.destinations.iter().map(|input| self.queues[*input].room());
            return rooms.min().unwrap_or(usize::MAX).max(1);
        }
        // A stopped caller runs only for as long as an earlier result asks for it.
        if self.nodes[caller].is(Flag::STOPPED) {
            return 1;
        }
        if !self.nodes[caller].is(Flag::BLOCKED) {
            self.block(caller, input);
        }
        0
    }

    /// Sends on an output of the caller's oldest call.
    pub(super) fn give_output(&mut self, caller: usize, exit: usize, value: Value) {
        let (number, plan) = (self.nodes[caller].jobs_done + 1, self.tags.plan(caller));
        if let Some(plan) = plan
            && !std::mem::replace(&mut self.nodes[caller].is_giving, true)
        {
            self.tags.begin_row(plan, number, 1);
        }
        let link = &self.wiring.functions[caller].links[exit];
        self.send_checked((caller, number), plan, link, &mut Some(value));
    }

    /// Must follow the giving of outputs, and the end of a call.
    pub(super) fn note_progress_of(&mut self, caller: usize) {
        if let Some(Ending::Failed(drain)) = &mut self.ending {
            drain.awaited.remove(&caller);
        }
        self.refresh(caller);
        if self.memory.needs_audit() {
            self.audit_memory();
        }
    }

    /// Whether nothing takes the values of this exit any more.
    pub(super) fn has_closed(&self, caller: usize, exit: usize) -> bool {
        self.queues[self.wiring.functions[caller].links[exit].input].is_closed()
    }

    /// Whether a job is unfinished that can still come to something.
    pub(super) fn is_at_work(&self) -> bool {
        self.nodes.iter().enumerate().any(|(function, node)| {
            node.unfinished > 0
                && !self.is_a_blocked_caller(function)
                && self.wants_results_of(function)
        })
    }

    fn is_a_blocked_caller(&self, function: usize) -> bool {
        self.nodes[function].is(Flag::BLOCKED) && self.wiring.functions[function].callee.is_some()
    }

    /// When nothing else can happen, doubles a capacity that keeps a call from being over, if
    /// another call or an effect waits for that. Returns whether there was one.
    pub(super) fn make_way_for_a_call(&mut self) -> bool {
        let is_awaited = |caller: &&usize| {
            let node = &self.nodes[**caller];
            self.is_a_blocked_caller(**caller)
                && !node.is(Flag::COMPLETED | Flag::STOPPED)
                && (node.unfinished > 1
                    || node.empty == 0
                    || self.wiring.functions[**caller].role == Role::Effect)
        };
        let callers = self.blocked.iter().filter(is_awaited);
        let mut destinations =
            callers.flat_map(|caller| &self.wiring.functions[*caller].destinations);
        let full =
            destinations.find(|input| !self.queues[**input].waiting_senders.is_empty()).copied();
        full.filter(|_| !self.is_at_work()).map(|input| self.double_capacity(input)).is_some()
    }
}
