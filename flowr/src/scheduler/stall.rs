//! Back-pressure: blocking senders, releasing them, and growing a capacity to break a stall.

use std::collections::HashSet;

use super::Scheduler;
use super::node::Flag;
use crate::program::wiring::Role;

impl Scheduler<'_> {
    pub(super) fn block(&mut self, function: usize, full_input: usize) {
        self.queues[full_input].waiting_senders.push_back(function);
        self.blockings.iter_mut().for_each(|blockings| blockings.push((function, true)));
        let node = &mut self.nodes[function];
        node.set(Flag::BLOCKED);
        if !std::mem::replace(&mut node.is_noted_blocked, true) {
            self.blocked.push(function);
        }
    }

    pub(super) fn release_senders(&mut self, function: usize) {
        for input in self.wiring.functions[function].inputs.clone() {
            if !self.queues[input].waiting_senders.is_empty() && !self.lets_a_reader_rest(input) {
                self.release_a_sender(input);
            }
        }
    }

    /// Whether the function is a reader that feeds only one input, which is gathered and over half
    /// full. A function that gathers takes one value in a turn, so the reader would have a turn for
    /// each line.
    #[inline]
    fn is_far_ahead(&self, function: usize) -> bool {
        let wired = &self.wiring.functions[function];
        let [input] = wired.destinations[..] else { return false };
        let queue = &self.queues[input];
        wired.reads_on && queue.is_gathered && queue.values.len() > queue.capacity / 2
    }

    /// Blocks a reader that is far ahead, although there may be room. Returns whether it did.
    #[inline(never)]
    pub(super) fn rest_reader(&mut self, function: usize) -> bool {
        if !self.is_far_ahead(function) || self.nodes[function].unfinished > 0 {
            return false;
        }
        let input = self.wiring.functions[function].destinations[0];
        let is_alone = self.queues[input].waiting_senders.is_empty();
        if is_alone {
            self.block(function, input);
        }
        is_alone
    }

    /// Whether the input blocks only a reader that is far ahead.
    #[inline]
    fn lets_a_reader_rest(&self, input: usize) -> bool {
        let senders = &self.queues[input].waiting_senders;
        senders.len() == 1 && self.is_far_ahead(senders[0])
    }

    /// Releases the readers that rest although there is room, and returns whether there were any.
    fn release_resting_readers(&mut self) -> bool {
        let destinations =
            self.blocked.iter().flat_map(|it| &self.wiring.functions[*it].destinations).copied();
        let has_room = |input: &usize| self.queues[*input].has_room();
        let inputs =
            Vec::from_iter(destinations.filter(|it| self.lets_a_reader_rest(*it)).filter(has_room));
        inputs.iter().for_each(|input| self.release_a_sender(*input));
        !inputs.is_empty()
    }

    /// Releases one sender, whose turn releases the next. Releasing them all at each chance would
    /// take quadratic time where many functions share a destination.
    pub(super) fn release_a_sender(&mut self, input: usize) {
        while self.queues[input].room() > 0
            && let Some(sender) = self.queues[input].waiting_senders.pop_front()
        {
            self.blockings.iter_mut().for_each(|blockings| blockings.push((sender, false)));
            self.clear_flag(sender, Flag::BLOCKED);
            if self.nodes[sender].is(Flag::LISTED) {
                self.nodes[sender].released_by = Some(input);
                return;
            }
        }
    }

    /// Doubles the smallest capacity that blocks a function worth running, if there is one. Room that
    /// a resting reader has not used comes first.
    pub(super) fn grow_capacity(&mut self) -> bool {
        let nodes = &mut self.nodes;
        self.blocked.retain(|function| {
            let node = &mut nodes[*function];
            node.is_noted_blocked = node.is(Flag::BLOCKED);
            node.is_noted_blocked
        });
        if self.release_resting_readers() {
            return true;
        }
        let smallest = (self.blocked.iter())
            .filter(|function| {
                self.is_worth_running(**function) && !self.is_held_up_by_work(**function)
            })
            .flat_map(|function| &self.wiring.functions[*function].destinations)
            .filter(|input| self.queues[**input].room() == 0)
            .min_by_key(|input| self.queues[**input].capacity);
        smallest.copied().map(|input| self.double_capacity(input)).is_some()
    }

    /// Whether a Blocked function only waits for a job downstream that is under way, as a request
    /// is. That job makes room when it ends, so no capacity need grow.
    fn is_held_up_by_work(&self, function: usize) -> bool {
        let (mut seen, mut pending) = (HashSet::new(), vec![function]);
        while let Some(next) = pending.pop() {
            let (node, wired) = (&self.nodes[next], &self.wiring.functions[next]);
            if node.is(Flag::COMPLETED | Flag::STOPPED) || !seen.insert(next) {
                continue;
            }
            match wired.role {
                _ if node.is(Flag::BLOCKED) => {
                    let queues = wired.destinations.iter().map(|input| &self.queues[*input]);
                    pending.extend(queues.filter(|it| it.room() == 0).map(|it| it.function));
                }
                _ if node.unfinished > 0 => return true,
                Role::Gate(gate) if node.is(Flag::CALLING) => {
                    pending.extend(self.busy_members(gate))
                }
                _ => {}
            }
        }
        false
    }

    pub(super) fn double_capacity(&mut self, input: usize) {
        let queue = &mut self.queues[input];
        queue.capacity = queue.capacity.saturating_mul(2);
        self.release_a_sender(input);
    }

    pub(super) fn is_worth_running(&self, function: usize) -> bool {
        let node = &self.nodes[function];
        let wired = &self.wiring.functions[function];
        // A call that has outputs to give needs no more parameters for that.
        if node.empty != 0 && (wired.callee.is_none() || node.unfinished == 0)
            || node.is(Flag::COMPLETED | Flag::STOPPED | Flag::DORMANT | Flag::CALLING)
        {
            return false;
        }
        let is_starved = |input: &usize| {
            let queue = &self.queues[*input];
            queue.is_empty() && !self.nodes[queue.function].is(Flag::COMPLETED | Flag::STOPPED)
        };
        wired.destinations.iter().any(is_starved)
            || self.is_gate_of_a_body(function)
            || wired.bodies.iter().any(|body| self.has_a_call_waiting(body.gate))
    }
}
