//! Ending a run early, after a failure or an interrupt, without losing the results so far.

use std::collections::{HashMap, HashSet};

use super::node::Hold;
use super::{Scheduler, Step};
use crate::batch::Batch;
use crate::program::wiring::Role;

/// Bounds the search for side branches to run, so that an endless one cannot keep a failed run going.
const SIDE_BRANCH_EFFORT: usize = 1 << 22;
const EFFORT_PER_JOB: usize = 16;

#[derive(Debug)]
pub(super) enum Ending {
    Interrupted,
    Failed(Drain),
}

#[derive(Debug, Default)]
pub(super) struct Drain {
    /// The functions downstream of the failed one, which go on.
    downstream: Vec<usize>,
    /// The inputs that the failed function or one downstream of it feeds.
    fed: HashSet<usize>,
    /// Those of them that are fed by a function other than their own.
    fed_by_another: HashSet<usize>,
    /// How many batches each stopped function has in flight.
    shelved: HashMap<usize, usize>,
    effort: usize,
}

impl Scheduler<'_> {
    pub(crate) fn is_ending(&self) -> bool {
        self.ending.is_some()
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        matches!(self.ending, Some(Ending::Interrupted))
    }

    pub(crate) fn wants_results_of(&self, function: usize) -> bool {
        let has_failed = matches!(self.ending, Some(Ending::Failed(_)));
        !self.nodes[function].is(Hold::COMPLETED | if has_failed { Hold::STOPPED } else { 0 })
    }

    /// Makes no more jobs, except to print and write what the jobs already made have given.
    pub(crate) fn interrupt(&mut self) {
        self.ending = Some(Ending::Interrupted);
        for (node, wired) in self.nodes.iter_mut().zip(&self.wiring.functions) {
            let is_endless = wired.always.count_ones() as usize == wired.inputs.len();
            if wired.role != Role::Effect || is_endless || wired.is_slow_to_act {
                node.hold(Hold::STOPPED);
            }
        }
    }

    pub(super) fn wind_down_after_failure(&mut self, failed: usize) {
        if self.is_ending() {
            return;
        }
        self.nodes.iter_mut().for_each(|node| node.hold(Hold::STOPPED));
        let mut drain = Drain::default();
        let mut reached = vec![failed];
        while let Some(function) = reached.pop() {
            let wired = &self.wiring.functions[function];
            drain.fed.extend(wired.links.iter().map(|link| link.input));
            drain.fed_by_another.extend(&wired.destinations);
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

    /// A result from before the failure may wait for its partner from a pure branch that has been
    /// stopped. Without a job of that branch, what is printed would depend on the schedule.
    pub(super) fn run_a_side_branch(&mut self, batch: &mut Batch) -> Option<Step> {
        let Some(Ending::Failed(mut drain)) =
            self.ending.take_if(|it| matches!(it, Ending::Failed(_)))
        else {
            return None;
        };
        let step = self.find_side_branch(&mut drain).map(|function| {
            if let Some(shelved @ 1..) = drain.shelved.get_mut(&function) {
                *shelved -= 1;
                return Step::Collect(function);
            }
            self.make_jobs(function, 1, batch);
            Step::Run
        });
        self.ending = Some(Ending::Failed(drain));
        step
    }

    fn find_side_branch(&self, drain: &mut Drain) -> Option<usize> {
        drain.effort += EFFORT_PER_JOB + drain.downstream.len();
        let mut starved: Vec<usize> = (drain.downstream.iter().copied())
            .filter(|function| self.lacks_only_side_inputs(*function, drain))
            .collect();
        let mut seen = HashSet::new();
        while drain.effort < SIDE_BRANCH_EFFORT {
            let function = starved.pop()?;
            for &sender in &self.wiring.functions[function].senders {
                let (wired, node) = (&self.wiring.functions[sender], &self.nodes[sender]);
                drain.effort += wired.links.len();
                let is_pure = !matches!(wired.role, Role::Source | Role::Effect);
                let is_needed = wired
                    .links
                    .iter()
                    .map(|link| &self.queues[link.input])
                    .any(|queue| queue.function == function && queue.values.is_empty());
                if !is_pure || !is_needed || node.is(Hold::COMPLETED) || !seen.insert(sender) {
                    continue;
                }
                let is_ready = node.empty == 0 && !node.is(Hold::DORMANT | Hold::CALLING);
                let has_shelved = drain.shelved.get(&sender).is_some_and(|batches| *batches > 0);
                if has_shelved || (is_ready && node.unfinished == 0) {
                    return Some(sender);
                }
                starved.push(sender);
            }
        }
        None
    }

    fn lacks_only_side_inputs(&self, function: usize, drain: &Drain) -> bool {
        let is_empty = |input: &usize| self.queues[*input].is_empty();
        let inputs = || self.wiring.functions[function].inputs.clone();
        inputs().filter(is_empty).all(|input| !drain.fed.contains(&input))
            && inputs().any(|input| !is_empty(&input) && drain.fed_by_another.contains(&input))
    }

    /// After a failure, a side branch sends nothing that could pass for a later result.
    #[cold]
    pub(super) fn send_rows_of_stopped(&mut self, batch: &mut Batch) {
        let mut muted = Vec::new();
        if let Some(Ending::Failed(drain)) = &self.ending {
            let inputs = self.wiring.functions[batch.function].links.iter().map(|link| link.input);
            muted.extend(
                inputs.filter(|to| drain.fed.contains(to) && !self.queues[*to].is_closed()),
            );
        }
        muted.iter().for_each(|input| self.queues[*input].set_closed(true));
        self.send_rows(batch);
        muted.iter().for_each(|input| self.queues[*input].set_closed(false));
    }
}
