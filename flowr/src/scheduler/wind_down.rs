//! Ending a run early, after a failure or an interrupt, without losing the results so far.

use std::collections::{BTreeMap, HashSet};

use super::node::Hold;
use super::{Notice, Scheduler};
use crate::program::wiring::Role;

#[derive(Debug)]
pub(super) enum Ending {
    Interrupted,
    Failed(Drain),
}

#[derive(Debug, Default)]
pub(super) struct Drain {
    /// The function that failed, while there is only one.
    only_failed: Option<usize>,
    /// The functions downstream of it, which go on.
    pub downstream: Vec<usize>,
    /// The inputs that it, or one of those, feeds in another function.
    pub fed: HashSet<usize>,
    /// How many batches each stopped function has in flight.
    pub shelved: BTreeMap<usize, usize>,
    /// Stopped functions whose waiting jobs are needed after all.
    pub awaited: HashSet<usize>,
    /// Spent on side branches.
    pub effort: usize,
}

impl Scheduler<'_> {
    pub(crate) fn is_ending(&self) -> bool {
        self.ending.is_some()
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        matches!(self.ending, Some(Ending::Interrupted))
    }

    /// After a failure, the answer can change from no to yes.
    pub(crate) fn wants_results_of(&self, function: usize) -> bool {
        let is_stopped = self.nodes[function].is(Hold::STOPPED);
        match &self.ending {
            Some(Ending::Failed(drain)) if is_stopped && !drain.awaited.contains(&function) => {
                false
            }
            _ => !self.nodes[function].is(Hold::COMPLETED),
        }
    }

    /// Makes no more jobs, except to print and write what the jobs already made have given.
    pub(crate) fn interrupt(&mut self) {
        self.ending = Some(Ending::Interrupted);
        for (node, wired) in self.nodes.iter_mut().zip(&self.wiring.functions) {
            if wired.role != Role::Effect
                || wired.always == wired.every_input
                || wired.is_slow_to_act
            {
                node.hold(Hold::STOPPED);
            }
        }
    }

    pub(super) fn wind_down_after_failure(&mut self, failed: usize) {
        if let Some(Ending::Failed(drain)) = &mut self.ending {
            drain.only_failed = None;
        }
        if self.is_ending() {
            return;
        }
        self.nodes.iter_mut().for_each(|node| node.hold(Hold::STOPPED));
        let mut drain = Drain { only_failed: Some(failed), ..Drain::default() };
        let mut reached = vec![failed];
        while let Some(function) = reached.pop() {
            let wired = &self.wiring.functions[function];
            drain.fed.extend(
                wired
                    .links
                    .iter()
                    .map(|link| link.input)
                    .filter(|input| !wired.inputs.contains(input)),
            );
            for &receiver in &wired.receivers {
                let node = &mut self.nodes[receiver];
                if node.is(Hold::STOPPED) && !node.is(Hold::COMPLETED) && receiver != failed {
                    node.release(Hold::STOPPED);
                    drain.downstream.push(receiver);
                    reached.push(receiver);
                }
            }
        }
        self.ending = Some(Ending::Failed(drain));
    }

    /// If the earlier results complete all of the failed function's receivers, as `take` does, its
    /// job was made only because the queues had room. Then the run goes on as if it had not been.
    pub(super) fn forgive_a_needless_failure(&mut self) {
        let Some(Ending::Failed(Drain { only_failed: Some(failed), .. })) = self.ending else {
            return;
        };
        let wired = &self.wiring.functions[failed];
        if wired.role == Role::Effect
            || !wired.receivers.iter().rev().all(|id| self.nodes[*id].is(Hold::COMPLETED))
        {
            return;
        }
        if let Some(Ending::Failed(drain)) = self.ending.take() {
            for (function, batches) in drain.shelved {
                (0..batches).for_each(|_| self.agenda.push_delivery(function));
            }
        }
        (0..self.nodes.len()).for_each(|function| self.release(function, Hold::STOPPED));
        self.notices.push(Notice::Forgiven);
    }

    /// Whether the function's oldest batch in flight is set aside, because a failure stopped it.
    pub(super) fn shelve_if_stopped(&mut self, function: usize) -> bool {
        match &mut self.ending {
            Some(Ending::Failed(drain)) if self.nodes[function].is(Hold::STOPPED) => {
                *drain.shelved.entry(function).or_default() += 1;
                true
            }
            _ => false,
        }
    }
}
