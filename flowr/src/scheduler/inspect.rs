//! Reading the scheduler's state, for warnings and metrics.

use super::Scheduler;
use super::node::Hold;
use crate::program::wiring::Role;

/// Values that wait at an input.
#[derive(Debug)]
pub(crate) struct Leftover {
    pub function: usize,
    pub port: usize,
    pub count: usize,
    /// An empty input of the same function.
    pub empty_port: Option<usize>,
    /// Whether it suggests a mistake in the flow.
    pub is_suspect: bool,
}

impl Scheduler<'_> {
    pub(crate) fn jobs_done(&self, function: usize) -> u64 {
        self.nodes[function].jobs_done
    }

    /// Every input that holds values which were sent to it.
    pub(crate) fn leftovers(&self) -> impl Iterator<Item = Leftover> {
        let inputs = self.queues.iter().enumerate();
        let holding = inputs.filter(|(_, queue)| !queue.values.is_empty());
        holding.map(|(input, _)| self.leftover(input))
    }

    pub(super) fn leftover(&self, input: usize) -> Leftover {
        let queue = &self.queues[input];
        let (node, wired) = (&self.nodes[queue.function], &self.wiring.functions[queue.function]);
        let is_left_by_a_call = wired.bodies.iter().any(|body| {
            let gate = &self.nodes[self.wiring.gates[body.gate].function];
            body.streams & queue.bit == 0 && !gate.is(Hold::CALLING)
        });
        let is_parameter = matches!(wired.role, Role::Gate(_));
        Leftover {
            function: queue.function,
            port: queue.port(),
            count: queue.values.len(),
            empty_port: (node.empty != 0).then(|| node.empty.trailing_zeros() as usize),
            is_suspect: !is_left_by_a_call && (is_parameter || queue.values.len() > 1),
        }
    }
}
