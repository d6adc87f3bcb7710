//! What must hold of the whole tree between steps.

use super::CallTree;
use super::frame::Phase;
use crate::batch::{Batch, Instance};

impl CallTree<'_> {
    /// `started` has the batches that the caller has been given and has not delivered.
    pub(in crate::scheduler) fn check_invariants<'b>(
        &'b self,
        started: impl Iterator<Item = &'b Batch> + Clone,
    ) {
        for frame in self.frames.iter().filter(|frame| frame.phase == Phase::Running) {
            let mut unfinished = vec![0; frame.graph.ids.len()];
            let waiting = frame.parked.iter().chain(&self.admitted).map(|(_, batch)| batch);
            for batch in started.clone().chain(waiting).filter(|batch| batch.call == frame.id) {
                unfinished[self.program.homes[batch.function].index] += batch.jobs;
            }
            for (caller, calls) in frame.graph.callers.iter().zip(&frame.calls) {
                assert!(calls.len() <= frame.graph.wiring.functions[*caller].max_unfinished);
                unfinished[*caller] += calls.len();
            }
            frame.scheduler.check_invariants(&unfinished);
        }
    }

    pub(in crate::scheduler) fn check_capacity(&self, Instance { function, call }: Instance) {
        let scheduler = &self.frames[call.slot].scheduler;
        if !scheduler.is_ending() {
            scheduler.check_capacity(self.program.homes[function].index);
        }
    }

    pub(in crate::scheduler) fn check_end(&self) {
        let is_stuck =
            self.frames.iter().any(|frame| frame.phase != Phase::Free && frame.is_stalled);
        if !is_stuck {
            self.frames[0].scheduler.check_end();
        }
        let all_are_over = self.frames[1..].iter().all(|frame| frame.phase == Phase::Free);
        assert!(all_are_over || is_stuck || self.is_ending(), "a call was forgotten");
    }
}
