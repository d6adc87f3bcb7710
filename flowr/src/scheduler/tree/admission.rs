//! Holds back the batches that must wait for other calls: those that print or write, and those of a
//! function whose `max_parallel` covers all calls together.

use std::collections::VecDeque;

use super::CallTree;
use crate::batch::{Batch, CallId, Instance};
use crate::scheduler::Step;
use crate::scheduler::node::Flag;

/// The use of one function's `shared_limit`.
#[derive(Default)]
pub(super) struct Share {
    /// The calls that have unfinished jobs of the function, each with how many.
    running: Vec<(CallId, usize)>,
    pub waiting: VecDeque<(Step, Batch)>,
}

impl Share {
    fn add(&mut self, call: CallId, jobs: usize) {
        match self.running.iter_mut().find(|(other, _)| *other == call) {
            Some((_, unfinished)) => *unfinished += jobs,
            None => self.running.push((call, jobs)),
        }
    }
}

impl CallTree<'_> {
    /// Returns the step if its batch may run now. Otherwise it keeps the batch for later.
    pub(super) fn admit(&mut self, step: Step, batch: &mut Batch) -> Option<Step> {
        // A job that stands for a loss is not run, and is delivered before any other step.
        if step == Step::Fail {
            return Some(step);
        }
        (!self.holds_back(step, batch)).then(|| self.launch(step, batch))
    }

    /// Takes the batch if it must wait, and returns whether it did.
    pub(super) fn holds_back(&mut self, step: Step, batch: &mut Batch) -> bool {
        let (wired, slot) = (self.program.wired(batch.function), batch.call.slot);
        let must_wait = wired.keeps_call_order && !self.frames[slot].is_first
            || !wired.is_harmless && self.is_a_side_branch(slot);
        if must_wait {
            self.frames[slot].parked.push_back((step, std::mem::take(batch)));
        } else if wired.shared_limit.is_some() {
            let function = batch.function;
            self.shares
                .entry(function)
                .or_default()
                .waiting
                .push_back((step, std::mem::take(batch)));
            self.admit_share(function);
        } else {
            return false;
        }
        true
    }

    /// Counts a restored job that has begun towards its function's `shared_limit`.
    pub(super) fn take_share(&mut self, Instance { function, call }: Instance) {
        if self.program.wired(function).shared_limit.is_some() {
            self.shares.entry(function).or_default().add(call, 1);
        }
    }

    /// Whether a call runs only to supply a result from before a failure. It then neither reads nor
    /// acts.
    fn is_a_side_branch(&self, mut slot: usize) -> bool {
        while slot != 0 && self.has_had_a_failure {
            let frame = &self.frames[slot];
            let caller = &self.frames[frame.parent].scheduler;
            if caller.nodes[frame.caller].is(Flag::STOPPED) && !caller.is_interrupted() {
                return true;
            }
            slot = frame.parent;
        }
        false
    }

    /// Lets a call print and write if all earlier ones are over, and likewise the calls inside it.
    pub(super) fn update_first(&mut self, slot: usize) {
        let is_first =
            slot == 0 || self.frames[self.frames[slot].parent].is_first && self.is_oldest(slot);
        self.frames[slot].is_first = is_first;
        if !is_first {
            return;
        }
        if !self.is_a_side_branch(slot) {
            for (step, mut batch) in std::mem::take(&mut self.frames[slot].parked) {
                match self.program.wired(batch.function).shared_limit {
                    Some(_) => drop(self.admit(step, &mut batch)),
                    None => self.admitted.push_back((step, batch)),
                }
            }
        }
        for place in 0..self.frames[slot].calls.len() {
            if let Some(&oldest) = self.frames[slot].calls[place].front() {
                self.update_first(oldest);
            }
        }
    }

    /// Counts out some delivered jobs, and lets others have their places.
    pub(super) fn release_share(&mut self, Instance { function, call }: Instance, jobs: usize) {
        let Some(share) = self.shares.get_mut(&function) else { return };
        let mut running = share.running.iter_mut();
        if let Some((_, unfinished)) = running.find(|(other, _)| *other == call) {
            *unfinished = unfinished.saturating_sub(jobs);
        }
        self.admit_share(function);
    }

    pub(super) fn admit_all_shares(&mut self) {
        let mut functions = Vec::from_iter(self.shares.keys().copied());
        functions.sort_unstable();
        functions.into_iter().for_each(|function| self.admit_share(function));
    }

    fn admit_share(&mut self, function: usize) {
        let limit = self.program.wired(function).shared_limit.unwrap_or(usize::MAX);
        let Some(mut share) = self.shares.remove(&function) else { return };
        let is_wanted = |call: CallId| self.wants_results_of(Instance { function, call });
        share.running.retain(|(call, jobs)| *jobs > 0 && self.is_running(*call));
        let mut used: usize =
            share.running.iter().filter(|it| is_wanted(it.0)).map(|it| it.1).sum();
        let (mut next, mut admitted) = (0, Vec::new());
        while let Some((_, batch)) = share.waiting.get(next) {
            let (call, jobs) = (batch.call, batch.jobs);
            if !self.is_running(call) {
                share.waiting.remove(next);
            } else if !is_wanted(call) {
                next += 1;
            } else if used + jobs <= limit {
                used += jobs;
                share.add(call, jobs);
                admitted.extend(share.waiting.remove(next));
            } else {
                break;
            }
        }
        self.admitted.extend(admitted);
        self.shares.insert(function, share);
    }
}
