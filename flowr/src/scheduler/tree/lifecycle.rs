//! The life of a call: it begins, an attempt ends or fails, and the call is over or is given up.

use flowcore::Failure;
use flowcore::manifest::Sends;

use super::CallTree;
use super::frame::{Frame, Phase};
use crate::batch::{Batch, CallId, FailedJob, Trigger};
use crate::scheduler::node::Flag;
use crate::scheduler::{Notice, Scheduler};

impl CallTree<'_> {
    /// Begins the call for the one job in `batch`, which the function `caller` of a frame has made.
    pub(super) fn begin_call(&mut self, parent: usize, caller: usize, batch: &mut Batch) -> CallId {
        let wired = &self.frames[parent].graph.wiring.functions[caller];
        let graph_index = wired.callee.expect("the function makes calls");
        let slot = self.free[graph_index].pop().unwrap_or_else(|| {
            let graph = &self.program.graphs[graph_index];
            self.frames.push(Frame::new(graph, graph_index, Scheduler::new(graph, self.settings)));
            self.frames.len() - 1
        });
        let above = &mut self.frames[parent];
        let node = &above.scheduler.nodes[caller];
        let (number, place) = (node.jobs_done + node.unfinished as u64, above.place_of(caller));
        above.calls[place].push_back(slot);
        above.scheduler.refresh(caller);
        batch.trigger = Trigger::Call;

        let frame = &mut self.frames[slot];
        (frame.parent, frame.caller, frame.number, frame.attempts) = (parent, caller, number, 0);
        frame.parameters.clear();
        frame.parameters.extend_from_slice(&batch.inputs[..wired.inputs.len()]);
        self.begin_attempt(slot);
        self.frames[slot].id
    }

    pub(super) fn begin_attempt(&mut self, slot: usize) {
        self.attempts_begun += 1;
        let goes_job_by_job = self.frames[0].scheduler.goes_job_by_job;
        let seed = self.random.as_mut().map(|random| random.u64(..));
        let frame = &mut self.frames[slot];
        (frame.id, frame.phase) = (CallId { serial: self.attempts_begun, slot }, Phase::Running);
        (frame.failure, frame.flights, frame.attempts) = (None, 0, frame.attempts + 1);
        (frame.is_stalled, frame.is_suspended, frame.is_timed) = (false, false, false);
        frame.has_written = false;
        frame.notices.clear();
        frame.scheduler.clear(seed);
        frame.scheduler.goes_job_by_job = goes_job_by_job;
        frame.scheduler.start();
        self.close_dead_exits(slot);
        self.update_first(slot);
        if let Err(cause) = self.check_parameters(slot) {
            return self.fail_for_good(slot, cause);
        }
        let frame = &mut self.frames[slot];
        let entry = frame.graph.entry.as_ref().expect("a body has an entry");
        frame.scheduler.enter(entry, &frame.parameters, &mut self.scratch);
        self.list(slot);
    }

    fn check_parameters(&self, slot: usize) -> Result<(), Failure> {
        let Frame { graph, parameters, .. } = &self.frames[slot];
        self.program.code[graph.ids[0]].layout.check_kinds(parameters)?;
        let entry = &graph.wiring.functions[0];
        let mut links = entry.links.iter().filter(|_| entry.tests_strictly);
        let fault = links.find_map(|link| match link.sends {
            Sends::Input(port) => link.fault(&parameters[port]),
            _ => None,
        });
        fault.map_or(Ok(()), |fault| Err(Failure::new(fault)))
    }

    /// Completes the exits whose values nothing takes, and with them what only feeds those.
    pub(super) fn close_dead_exits(&mut self, slot: usize) {
        let Frame { graph, parent, caller, .. } = self.frames[slot];
        for function in graph.first_exit..graph.ids.len() {
            if self.frames[parent].scheduler.has_closed(caller, function - graph.first_exit) {
                self.frames[slot].scheduler.complete(function);
                self.frames[slot].scheduler.cancel_needless_failure();
            }
        }
    }

    /// Acts on the functions that a frame's scheduler has Completed, and on its notices.
    #[inline]
    pub(super) fn take_news(&mut self, slot: usize) {
        let scheduler = &self.frames[slot].scheduler;
        if scheduler.has_completed_some || !scheduler.notices.is_empty() {
            self.act_on_news(slot);
        }
        let frame = &self.frames[slot];
        if frame.scheduler.outbox_bytes + frame.scheduler.outbox.len() * 32
            > self.settings.max_memory
            && frame.graph.call.is_atomic()
            && frame.phase == Phase::Running
        {
            let cause =
                "the outputs that it keeps until it has passed are over the limit of --max-memory";
            self.fail_for_good(slot, Failure::new(cause));
        }
    }

    #[cold]
    fn act_on_news(&mut self, slot: usize) {
        if std::mem::take(&mut self.frames[slot].scheduler.has_completed_some) {
            self.update_calls_of(slot);
        }
        while !self.is_flat
            && let Some(function) = self.frames[slot].scheduler.agenda.take_delivery()
        {
            let frame = &self.frames[slot];
            self.expect_delivery(crate::batch::Instance {
                function: frame.graph.ids[function],
                call: frame.id,
            });
        }
        for notice in std::mem::take(&mut self.frames[slot].scheduler.notices) {
            match notice.renumbered(&self.frames[slot].graph.ids) {
                Notice::Warning { function, .. } if !self.warned.insert(function) => {}
                Notice::Failure { function, mut job } if slot != 0 => {
                    self.has_had_a_failure = true;
                    job.culprit.get_or_insert(function);
                    self.frames[slot].failure.get_or_insert(job);
                }
                Notice::FailureCancelled => {
                    self.frames[slot].failure = None;
                    self.update_first(slot);
                    self.resume_calls_of(slot);
                    if slot == 0 {
                        self.notices.push(Notice::FailureCancelled);
                    }
                }
                notice @ Notice::Loss(_) if slot != 0 => self.frames[slot].notices.push(notice),
                notice => {
                    self.has_had_a_failure |= matches!(notice, Notice::Failure { .. });
                    self.notices.push(notice);
                }
            }
        }
        let frame = &mut self.frames[slot];
        if frame.failure.is_some() && frame.graph.call.is_atomic() && frame.phase == Phase::Running
        {
            self.end_attempt(slot);
        } else if frame.is_first && !frame.graph.is_in_an_atomic_call {
            self.notices.append(&mut frame.notices);
        }
    }

    /// Gives up the calls whose callers are Completed, and closes the dead exits of the others.
    fn update_calls_of(&mut self, slot: usize) {
        for place in 0..self.frames[slot].calls.len() {
            let frame = &mut self.frames[slot];
            if frame.scheduler.nodes[frame.graph.callers[place]].is(Flag::COMPLETED) {
                std::mem::take(&mut frame.calls[place])
                    .into_iter()
                    .for_each(|call| self.release(call));
                continue;
            }
            for call in frame.calls[place].clone() {
                if self.frames[call].phase == Phase::Running {
                    self.close_dead_exits(call);
                    self.list(call);
                    self.take_news(call);
                }
            }
        }
    }

    /// Fails an attempt that has run for as long as its timeout. Returns false if it only waits for
    /// earlier calls, which is not its own time.
    pub(crate) fn time_out(&mut self, call: CallId, cause: Failure) -> bool {
        if !self.is_running(call) {
            return true;
        }
        let frame = &mut self.frames[call.slot];
        if !frame.parked.is_empty() {
            return false;
        }
        frame.failure = Some(Box::new(FailedJob::new(0, &[], cause)));
        self.end_attempt(call.slot);
        true
    }

    /// Fails an attempt that a replay finds still running, as one is that had timed out.
    pub(crate) fn fail_as_recorded(&mut self, call: CallId, cause: Failure) {
        let frame = &self.frames[call.slot];
        if frame.phase == Phase::Running && frame.failure.is_none() {
            self.fail_for_good(call.slot, cause);
        }
    }

    /// Fails a call for a cause that another attempt would meet again.
    fn fail_for_good(&mut self, slot: usize, cause: Failure) {
        let mut failure = FailedJob::new(0, &[], cause);
        failure.retry_after = std::time::Duration::MAX;
        self.frames[slot].failure = Some(Box::new(failure));
        self.end_attempt(slot);
    }

    /// Ends an attempt that has nothing more to do, or has failed.
    pub(super) fn end_attempt(&mut self, slot: usize) {
        let frame = &mut self.frames[slot];
        if frame.failure.is_none() {
            let losses = frame.scheduler.final_losses().into_iter();
            frame
                .notices
                .extend(losses.map(|loss| Notice::Loss(loss.renumbered(&frame.graph.ids))));
        } else if frame.graph.call.is_atomic() {
            while frame.scheduler.take_output().is_some() {}
            frame.notices.clear();
            if frame.has_written {
                self.notices.push(Notice::FailedAfterWriting { gate: frame.graph.ids[0] });
            }
        }
        let may_retry = frame.graph.call.retry.is_some_and(|retry| frame.attempts <= retry.max);
        let pauses = may_retry && frame.failure.as_ref().is_some_and(|job| job.is_worth_retrying());
        self.stop_work(slot, if pauses { Phase::Pausing } else { Phase::Over });
        self.note(slot);
    }

    /// Counts the jobs of an attempt, and drops what it still has under way.
    pub(super) fn stop_work(&mut self, slot: usize, phase: Phase) {
        let frame = &mut self.frames[slot];
        if std::mem::replace(&mut frame.phase, phase) != Phase::Running {
            return;
        }
        for function in 1..frame.graph.first_exit {
            self.jobs_retired[frame.graph.ids[function]] +=
                frame.scheduler.nodes[function].jobs_done;
        }
        frame.parked.clear();
        frame.scheduler.sleepers.clear();
        for place in 0..frame.calls.len() {
            while let Some(call) = self.frames[slot].calls[place].pop_front() {
                self.release(call);
            }
        }
    }

    /// Frees a frame for a later call.
    pub(super) fn release(&mut self, slot: usize) {
        self.stop_work(slot, Phase::Free);
        let frame = &mut self.frames[slot];
        frame.parameters.clear();
        frame.scheduler.clear(None);
        self.free[frame.graph_index].push(slot);
    }

    /// Whether a call is the oldest unfinished one of its caller.
    pub(super) fn is_oldest(&self, slot: usize) -> bool {
        let parent = &self.frames[self.frames[slot].parent];
        parent.calls[parent.place_of(self.frames[slot].caller)].front() == Some(&slot)
    }
}
