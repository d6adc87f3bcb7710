//! Reading the scheduler's state, for warnings and observers.

use flowcore::Value;

use super::Scheduler;
use super::node::Flag;
use crate::program::wiring::Role;

/// Values that wait at an input.
#[derive(Debug)]
pub(crate) struct Leftover {
    pub function: usize,
    pub port: usize,
    pub count: usize,
    /// An empty input of the same function.
    pub empty_port: Option<usize>,
}

/// A function's state as users see it. A function can be Running in addition to one of these.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum State {
    #[default]
    Waiting,
    Ready,
    Blocked,
    Completed,
}

/// What keeps a function from making a job.
pub(crate) enum Obstacle {
    Empty {
        port: usize,
    },
    Full {
        function: usize,
        port: usize,
    },
    /// The function is in the body of this gate's sub-flow, which has not been called.
    Uncalled {
        gate: usize,
    },
    /// The function is a gate, and the function `busy` keeps its call from being over.
    Calling {
        busy: usize,
    },
    Outside,
    Stopped,
}

impl Scheduler<'_> {
    pub(super) fn state(&self, function: usize) -> State {
        match self.obstacle(function) {
            _ if self.nodes[function].is(Flag::COMPLETED) => State::Completed,
            Some(Obstacle::Empty { .. } | Obstacle::Uncalled { .. } | Obstacle::Calling { .. }) => {
                State::Waiting
            }
            Some(Obstacle::Full { .. }) => State::Blocked,
            Some(Obstacle::Outside | Obstacle::Stopped) | None => State::Ready,
        }
    }

    pub(super) fn is_running(&self, function: usize) -> bool {
        self.nodes[function].unfinished > 0 || self.nodes[function].is(Flag::ASLEEP)
    }

    pub(super) fn obstacle(&self, function: usize) -> Option<Obstacle> {
        let (node, wired) = (&self.nodes[function], &self.wiring.functions[function]);
        if node.is(Flag::COMPLETED) {
            return None;
        }
        let uncalled = || {
            let body = wired.bodies.iter().find(|body| !self.calls[body.gate].has_begun)?;
            Some(Obstacle::Uncalled { gate: self.wiring.gates[body.gate].function })
        };
        let empty = || {
            (node.empty != 0)
                .then(|| Obstacle::Empty { port: node.empty.trailing_zeros() as usize })
        };
        let calling = || {
            let Role::Gate(gate) = wired.role else { return None };
            self.busy_members(gate)
                .chain(self.open_members(gate))
                .next()
                .map(|busy| Obstacle::Calling { busy })
        };
        let full = || {
            let mut queues = wired.destinations.iter().map(|input| &self.queues[*input]);
            let full = queues.find(|queue| queue.room() <= node.unfinished)?;
            Some(Obstacle::Full { function: full.function, port: full.port() })
        };
        let flagged = |flag, obstacle| node.is(flag).then_some(obstacle);
        let first = uncalled().or_else(empty).or_else(calling).or_else(full);
        first
            .or(flagged(Flag::STOPPED, Obstacle::Stopped))
            .or(flagged(Flag::ASLEEP, Obstacle::Outside))
    }

    /// What an input has queued.
    pub(super) fn values(
        &self,
        function: usize,
        port: usize,
    ) -> impl ExactSizeIterator<Item = &Value> {
        self.queues[self.wiring.functions[function].inputs.start + port].values.iter()
    }

    /// The value that a held input keeps, once it has one.
    pub(super) fn held_value(&self, function: usize, port: usize) -> Option<&Value> {
        self.queues[self.wiring.functions[function].inputs.start + port].constant()
    }

    /// Returns the length of the function's longest queue, or `None` if all its inputs have
    /// `always`.
    pub(super) fn longest_queue(&self, function: usize) -> Option<usize> {
        let queues = &self.queues[self.wiring.functions[function].inputs.clone()];
        queues.iter().filter(|queue| !queue.is_always()).map(|queue| queue.values.len()).max()
    }

    /// Starts to record `blockings`, and clears those recorded so far.
    pub(super) fn watch_blockings(&mut self) {
        self.blockings.get_or_insert_default().clear();
    }

    pub(super) fn blockings(&self) -> &[(usize, bool)] {
        self.blockings.as_deref().unwrap_or_default()
    }

    pub(super) fn jobs_done(&self, function: usize) -> u64 {
        self.nodes[function].jobs_done
    }

    /// Every input that holds values which were sent to it.
    pub(super) fn leftovers(&self) -> impl Iterator<Item = Leftover> {
        let inputs = self.queues.iter().enumerate();
        let holding = inputs.filter(|(_, queue)| !queue.values.is_empty());
        holding.map(|(input, _)| self.leftover(input))
    }

    pub(super) fn leftover(&self, input: usize) -> Leftover {
        let queue = &self.queues[input];
        let node = &self.nodes[queue.function];
        Leftover {
            function: queue.function,
            port: queue.port(),
            count: queue.values.len(),
            empty_port: (node.empty != 0).then(|| node.empty.trailing_zeros() as usize),
        }
    }
}
