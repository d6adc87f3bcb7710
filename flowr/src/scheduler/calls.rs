//! Calls of sub-flows: beginning one, and knowing when it is over.

use super::Scheduler;
use super::node::Flag;
use crate::program::wiring::Role;

#[derive(Debug, Default)]
pub(super) struct Call {
    /// Whether a call has begun, so that the body's functions may run.
    pub has_begun: bool,
    /// How many calls have begun, within the present call of the sub-flow around this one.
    pub count: u64,
    /// How many functions of the body keep the call from being over.
    pub busy: usize,
    /// How many functions of the body wait for a stream's end or have an `eof` to send. They keep
    /// the call from being over too.
    pub open: usize,
    /// Whether the call is listed in `Scheduler::quiet_calls`.
    pub is_noted_quiet: bool,
}

impl Scheduler<'_> {
    /// Prepares the body for the parameters that the gate is about to send.
    pub(super) fn begin_call(&mut self, gate: usize) {
        let wiring = self.wiring;
        if self.streams.may_strand[gate] {
            self.report_call_losses(gate);
        }
        for &input in &wiring.gates[gate].emptied {
            if !self.queues[input].is_empty() {
                self.empty_input(input);
            }
        }
        wiring.gates[gate].gatherers.iter().for_each(|member| self.restart_stream(*member, gate));
        self.initialize(&wiring.gates[gate].initial);
        self.set_begun(gate, true);
        self.calls[gate].count += 1;
        for &member in &wiring.gates[gate].body {
            if let Role::Gate(nested) = wiring.functions[member].role {
                self.set_begun(nested, false);
                self.calls[nested].count = 0;
            }
        }
        wiring.gates[gate].body.iter().for_each(|member| self.refresh(*member));
    }

    /// Drops the values queued at an input. The caller must refresh the input's function.
    pub(super) fn empty_input(&mut self, input: usize) {
        let queue = &mut self.queues[input];
        queue.clear(&mut self.memory.counted);
        self.nodes[queue.function].empty |= queue.bit;
        if self.wiring.functions[queue.function].is_checked {
            self.tags.clear(queue.function, input);
        }
        self.release_a_sender(input);
    }

    pub(super) fn set_begun(&mut self, gate: usize, has_begun: bool) {
        if std::mem::replace(&mut self.calls[gate].has_begun, has_begun) == has_begun {
            return;
        }
        for &member in &self.wiring.gates[gate].body {
            let node = &mut self.nodes[member];
            if !has_begun {
                node.uncalled_gates += 1;
                node.set(Flag::DORMANT);
                self.refresh(member);
            } else {
                node.uncalled_gates -= 1;
                if node.uncalled_gates == 0 {
                    node.clear(Flag::DORMANT);
                }
            }
        }
    }

    /// Whether a function keeps a call from being over. `streams` has a bit for each of the
    /// function's inputs that is a stream input of that call.
    #[inline]
    pub(super) fn is_busy(&self, function: usize, streams: u64) -> bool {
        let node = &self.nodes[function];
        if node.is(Flag::COMPLETED) {
            false
        } else if node.unfinished > 0 || self.has_a_loss_due(function) {
            true
        } else if node.is(Flag::DORMANT) {
            false
        } else if node.empty == 0 {
            !node.is(Flag::CALLING)
        } else if node.empty & !streams != 0 {
            false
        } else {
            let wired = &self.wiring.functions[function];
            node.empty | wired.always | wired.held & streams != wired.every_input
        }
    }

    /// Updates the busy count of each call whose body contains this function.
    pub(super) fn update_calls(&mut self, function: usize) {
        for (place, body) in self.wiring.functions[function].bodies.iter().enumerate() {
            let is_busy = self.is_busy(function, body.streams);
            let node = &mut self.nodes[function];
            if is_busy == (node.busy >> place & 1 == 1) {
                continue;
            }
            node.busy ^= 1 << place;
            let call = &mut self.calls[body.gate];
            call.busy = if is_busy { call.busy + 1 } else { call.busy - 1 };
            if call.busy == usize::from(is_busy) {
                self.update_gate(body.gate);
            }
        }
        let node = &self.nodes[function];
        if node.is_open != node.holds_calls_open() {
            self.update_open(function);
        }
    }

    #[cold]
    fn update_open(&mut self, function: usize) {
        let is_open = self.nodes[function].holds_calls_open();
        self.nodes[function].is_open = is_open;
        let bodies = &self.wiring.functions[function].bodies;
        for body in bodies {
            let call = &mut self.calls[body.gate];
            call.open = if is_open { call.open + 1 } else { call.open - 1 };
        }
        bodies.iter().for_each(|body| self.update_gate(body.gate));
    }

    /// Lets the gate run if its call is over, and asks for a checkup if only a stream's end is
    /// missing for that.
    fn update_gate(&mut self, gate: usize) {
        let (call, function) = (&mut self.calls[gate], self.wiring.gates[gate].function);
        if call.busy + call.open == 0 {
            return self.clear_flag(function, Flag::CALLING);
        }
        if call.busy == 0 && !std::mem::replace(&mut call.is_noted_quiet, true) {
            self.quiet_calls.push(gate);
            self.agenda.ask_for_checkup_of_calls();
        }
        if !self.nodes[function].is(Flag::CALLING) {
            self.nodes[function].set(Flag::CALLING);
            self.refresh(function);
        }
    }

    /// The functions that keep a call from being over.
    pub(super) fn busy_members(&self, gate: usize) -> impl Iterator<Item = usize> {
        self.wiring.gates[gate].body.iter().copied().filter(move |member| {
            let mut bodies = self.wiring.functions[*member].bodies.iter();
            bodies.any(|body| body.gate == gate && self.is_busy(*member, body.streams))
        })
    }

    /// The functions that keep a call from being over until a stream ends or an `eof` is sent.
    pub(super) fn open_members(&self, gate: usize) -> impl Iterator<Item = usize> {
        self.wiring.gates[gate].body.iter().copied().filter(|member| self.nodes[*member].is_open)
    }

    pub(super) fn has_a_call_waiting(&self, gate: usize) -> bool {
        let node = &self.nodes[self.wiring.gates[gate].function];
        node.empty == 0 && !node.is(Flag::COMPLETED | Flag::STOPPED)
    }

    /// Whether the function is a gate whose calls empty some inputs. Such a gate always counts as
    /// feeding an empty input.
    pub(super) fn is_gate_of_a_body(&self, function: usize) -> bool {
        matches!(self.wiring.functions[function].role, Role::Gate(gate) if !self.wiring.gates[gate].emptied.is_empty())
    }
}
