//! Runs stopped functions on demand after a failure. An earlier result may still wait for one of
//! them, for a partner from another branch or for a call. If they did not run, the output would
//! depend on the schedule.

use std::collections::HashSet;

use super::node::Flag;
use super::wind_down::{Drain, Ending};
use super::{Scheduler, Step};
use crate::batch::Batch;
use crate::program::wiring::Role;

/// The limit on the work spent on side branches, so that an endless one cannot keep a failed run
/// going.
const MAX_EFFORT: usize = 1 << 23;
const EFFORT_PER_JOB: usize = 16;

impl Scheduler<'_> {
    pub(super) fn run_side_branch(&mut self, batch: &mut Batch) -> Option<Step> {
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

    /// Finds a stopped function that an earlier result waits for, and that has a result in flight
    /// or can make a job.
    fn find_side_branch(&self, drain: &mut Drain) -> Option<usize> {
        drain.effort += EFFORT_PER_JOB + drain.downstream.len();
        let downstream = drain.downstream.iter().copied();
        let mut needed: Vec<usize> =
            downstream.filter(|id| self.holds_an_earlier_result(*id, drain)).collect();
        let mut seen = HashSet::new();
        while drain.effort < MAX_EFFORT {
            let function = needed.pop()?;
            let (node, wired) = (&self.nodes[function], &self.wiring.functions[function]);
            drain.effort += 1;
            if node.is(Flag::COMPLETED) || !seen.insert(function) {
                continue;
            }
            let is_runnable = node.empty == 0 && !node.is(Flag::DORMANT | Flag::CALLING);
            if !node.is(Flag::STOPPED) {
                self.add_needs(function, &mut needed, &mut drain.effort);
            } else if drain.shelved.get(&function).is_some_and(|batches| *batches > 0) {
                return Some(function);
            } else if node.unfinished > 0 {
                drain.awaited.insert(function);
            } else if wired.is_harmless && is_runnable {
                return Some(function);
            } else if wired.is_harmless {
                self.add_needs(function, &mut needed, &mut drain.effort);
            }
        }
        None
    }

    fn holds_an_earlier_result(&self, function: usize, drain: &Drain) -> bool {
        let mut inputs = self.wiring.functions[function].inputs.clone();
        self.nodes[function].is(Flag::CALLING)
            || inputs
                .any(|input| !self.queues[input].values.is_empty() && drain.fed.contains(&input))
    }

    /// Adds to `needed` the functions that this one waits for.
    fn add_needs(&self, function: usize, needed: &mut Vec<usize>, effort: &mut usize) {
        let (functions, gates) = (&self.wiring.functions, &self.wiring.gates);
        let wired = &functions[function];
        let uncalled = wired.bodies.iter().filter(|body| !self.calls[body.gate].has_begun);
        needed.extend(uncalled.map(|body| gates[body.gate].function));
        if let Role::Gate(gate) = wired.role {
            *effort += gates[gate].body.len();
            needed.extend(self.busy_members(gate));
        }
        for &sender in &wired.senders {
            *effort += functions[sender].links.len();
            let mut fed = functions[sender].links.iter().map(|link| &self.queues[link.input]);
            // A call also applies the body's initializers.
            let is_its_gate = matches!(functions[sender].role, Role::Gate(gate) if wired.bodies.iter().any(|body| {
                body.gate == gate && self.nodes[function].empty & !body.streams != 0
            }));
            if is_its_gate || fed.any(|queue| queue.function == function && queue.is_empty()) {
                needed.push(sender);
            }
        }
    }
}
