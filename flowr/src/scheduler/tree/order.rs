//! Tells which work belongs to results from before a failure.

use super::CallTree;
use crate::batch::{CallId, FailedJob, Instance};

impl CallTree<'_> {
    /// Whether a function's jobs would still be wanted after the oldest job of `failed` had failed
    /// the run: they are in an earlier call, or downstream of it.
    pub(crate) fn comes_before(&self, instance: Instance, failed: Instance) -> bool {
        let (path, failed_path) = (self.path_of(instance), self.path_of(failed));
        let parting = path.iter().zip(&failed_path).find(|(own, other)| own != other);
        let Some((&(slot, function, number), &(_, failed, failed_number))) = parting else {
            return false;
        };
        if function == failed {
            return number < failed_number;
        }
        let functions = &self.frames[slot].graph.wiring.functions;
        let (mut is_reached, mut pending) = (vec![false; functions.len()], vec![failed]);
        while let Some(next) = pending.pop() {
            let is_new = |it: &&usize| !std::mem::replace(&mut is_reached[**it], true);
            pending.extend(functions[next].receivers.iter().filter(is_new));
        }
        is_reached[function]
    }

    /// Lists the frames from the root down, each with the function there that leads on and the
    /// number of its call.
    fn path_of(&self, Instance { function, call }: Instance) -> Vec<(usize, usize, u64)> {
        let (home, mut slot) = (self.program.homes[function], call.slot);
        // A call's own gate lies in the frame above.
        let is_inside = home.graph == self.frames[slot].graph_index;
        let mut path = Vec::from_iter(is_inside.then_some((slot, home.index, 0)));
        while slot != 0 {
            let frame = &self.frames[slot];
            path.push((frame.parent, frame.caller, frame.number));
            slot = frame.parent;
        }
        path.reverse();
        path
    }

    /// Returns why a call has failed, its parameters, and how many attempts it has had.
    pub(crate) fn failure_of(&self, call: CallId) -> Option<(&FailedJob, &[flowcore::Value], u32)> {
        let frame = &self.frames[call.slot];
        let is_there = frame.id == call && frame.phase == super::Phase::Over;
        let failure = frame.failure.as_deref().filter(|_| is_there && self.is_active(call.slot))?;
        Some((failure, &frame.parameters, frame.attempts))
    }

    /// Lets a call that has failed for good have all of its attempts again.
    pub(crate) fn forget_attempts(&mut self, call: CallId) {
        self.frames[call.slot].attempts = 0;
    }
}
