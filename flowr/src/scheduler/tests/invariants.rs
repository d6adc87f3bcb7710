//! What must hold of a scheduler between steps, worked out afresh from its queues.

use crate::scheduler::node::Flag;
use crate::scheduler::{Loss, LossKind, Scheduler};

impl Scheduler<'_> {
    /// Checks the state between two steps. `in_flight` counts each function's jobs that the caller
    /// has been given and has not delivered.
    pub(in crate::scheduler) fn check_invariants(&self, in_flight: &[usize]) {
        let mut counted = 0;
        for queue in self.queues.iter().filter(|queue| !queue.is_always()) {
            assert_eq!(
                queue.heap_bytes,
                queue.values.iter().map(|value| value.heap_bytes()).sum::<usize>()
            );
            assert_eq!(self.nodes[queue.function].empty & queue.bit != 0, queue.values.is_empty());
            counted += queue.bytes();
        }
        assert_eq!(self.memory.counted, counted);

        let mut busy = vec![0; self.calls.len()];
        for (function, (node, wired)) in self.nodes.iter().zip(&self.wiring.functions).enumerate() {
            if node.is(Flag::COMPLETED) {
                assert!(wired.inputs.clone().all(|input| self.queues[input].values.is_empty()));
                continue;
            }
            assert_eq!(node.unfinished, in_flight[function], "Running means jobs in flight");
            assert!(
                !node.is_runnable() || node.unfinished > 0,
                "function {function} is Ready but forgotten"
            );
            assert!(!self.nodes[node.leads_to.unwrap()].is(Flag::COMPLETED), "it leads nowhere");
            let uncalled = wired.bodies.iter().any(|body| !self.calls[body.gate].has_begun);
            assert_eq!(node.is(Flag::DORMANT), uncalled);
            for body in &wired.bodies {
                busy[body.gate] += usize::from(self.is_busy(function, body.streams));
            }
        }
        for (gate, call) in self.calls.iter().enumerate() {
            assert_eq!(call.busy, busy[gate]);
            let body = self.wiring.gates[gate].body.iter();
            assert_eq!(call.open, body.filter(|it| self.nodes[**it].holds_calls_open()).count());
            assert_eq!(
                self.nodes[self.wiring.gates[gate].function].is(Flag::CALLING),
                call.busy + call.open > 0
            );
        }
    }

    /// Checks that the jobs which a function has just made fit in its destinations.
    pub(in crate::scheduler) fn check_capacity(&self, function: usize) {
        for queue in self.wiring.functions[function].destinations.iter().map(|to| &self.queues[*to])
        {
            let promised = queue.values.len() + self.nodes[function].unfinished;
            assert!(
                queue.is_closed() || promised <= queue.capacity,
                "function {function} was Blocked"
            );
        }
    }

    pub(in crate::scheduler) fn check_end(&self) {
        // A stream cannot end while its values are stuck behind some that are reported as lost.
        let is_full = |loss: &Loss| matches!(loss.kind, LossKind::Unused { is_full: true, .. });
        let is_backed_up = self.final_losses().iter().any(is_full);
        for (function, node) in self.nodes.iter().enumerate().filter(|_| !self.is_ending()) {
            assert!(
                is_backed_up || !node.holds_calls_open(),
                "the stream of {function} never ended"
            );
            if node.empty == 0 && !node.is(Flag::COMPLETED | Flag::DORMANT | Flag::CALLING) {
                let destinations = &self.wiring.functions[function].destinations;
                assert!(
                    destinations.iter().any(|to| self.queues[*to].room() == 0),
                    "{function} is Ready"
                );
                assert!(!self.is_worth_running(function));
            }
        }
    }
}
