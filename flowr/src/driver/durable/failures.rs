//! Keeps the failure of an effect or of a call from being delivered, so that a retry of the run can
//! go on from there.
//!
//! The results from before that failure still go through, as they do in any run. No other effect
//! begins, and then the run ends with a snapshot that has the failed job in it.

use std::time::{Duration, Instant};

use flowcore::manifest::OnError;

use crate::batch::{CallId, FailedJob, Instance};
use crate::context::WriteError;
use crate::driver::Driver;
use crate::driver::pending::Job;
use crate::error::{Error, ErrorKind};
use crate::journal::Outcome;
use crate::messages;
use crate::program::Body;
use crate::scheduler::Move;

/// How long a run may compute after such a failure. What it has not finished stays in its snapshot.
const PATIENCE: Duration = Duration::from_secs(10);

impl Driver<'_, '_> {
    fn fails_the_run(&self, function: usize) -> bool {
        let policy = self.program.manifest.functions[function].settings.on_error;
        self.durable.is_some()
            && policy.unwrap_or_default() == OnError::Stop
            && !self.options.keep_going
            && !self.program.graph_of(function).is_in_an_atomic_call
            && !self.control.is_stopping()
    }

    pub(in crate::driver) fn keeps_failures_of(&self, function: usize) -> bool {
        let is_async =
            matches!(self.program.code[function].body, Body::Async(_) | Body::Request(_));
        self.fails_the_run(function) && (is_async || self.program.wired(function).resumes)
    }

    /// Returns whether a call that is over is not to be delivered. In a retry it begins again.
    #[inline]
    pub(in crate::driver) fn keeps_failed_call(
        &mut self,
        call: CallId,
    ) -> Result<bool, WriteError> {
        if self.durable.is_none()
            || self.scheduler.failure_of(call).is_none()
            || !self.fails_the_run(self.scheduler.graph_of(call).ids[0])
        {
            return Ok(false);
        }
        self.pending.calls.remove(&call);
        self.note_change();
        if self.stored().retried_calls.remove(&call) {
            self.scheduler.forget_attempts(call);
            self.apply(Move::Retry { call })?;
            self.time_call(self.scheduler.latest_attempt(call));
        } else {
            self.stored().failed_calls.insert(call);
        }
        Ok(true)
    }

    /// Finds the failure that will end the run, which is the one on the earliest result. That of a
    /// call is named by its gate and itself.
    pub(super) fn kept_failure(&self) -> Option<Instance> {
        let jobs = self.pending.queues.iter();
        let jobs = jobs.filter(|(_, queue)| matches!(queue.jobs.front(), Some(Job::Failed { .. })));
        let calls = self.durable.iter().flat_map(|durable| &durable.failed_calls);
        let calls = calls.filter(|call| self.scheduler.failure_of(**call).is_some());
        let calls =
            calls.map(|&call| Instance { function: self.scheduler.graph_of(call).ids[0], call });
        jobs.map(|(instance, _)| *instance).chain(calls).reduce(|first, other| {
            if self.scheduler.comes_before(other, first) { other } else { first }
        })
    }

    pub(super) fn kept_job(&self, failed: Instance) -> Option<FailedJob> {
        match self.pending.queues.get(&failed).and_then(|queue| queue.jobs.front()) {
            Some(Job::Failed { job, .. }) => Some(FailedJob::clone(job)),
            _ => Some(self.failed_call(failed.function, self.scheduler.failure_of(failed.call)?)),
        }
    }

    pub(super) fn kept_error(&self, failed: Instance) -> Error {
        let job = self.kept_job(failed).expect("the failure has just been found");
        let blamed = &self.program.manifest.functions[job.culprit.unwrap_or(failed.function)];
        Error::new(ErrorKind::Job, messages::failure(blamed, &job, &self.secrets))
    }

    /// Whether a result from before the failure still waits for a timer or a reply.
    pub(super) fn has_work_before(&self, failed: Instance) -> bool {
        let pausing = self.pending.calls.keys().filter(|call| self.scheduler.is_pausing(**call));
        let pausing =
            pausing.map(|&call| Instance { function: self.scheduler.graph_of(call).ids[0], call });
        let jobs = self.pending.queues.iter();
        let jobs =
            jobs.filter(|(_, queue)| !matches!(queue.jobs.front(), Some(Job::Failed { .. })));
        let mut waiting = jobs.map(|(instance, _)| *instance).chain(pausing);
        waiting.any(|instance| self.scheduler.comes_before(instance, failed))
    }

    /// Ends a run that has stayed busy for long after its failure. Returns whether it did.
    pub(super) fn gives_up_on_earlier_results(&mut self) -> bool {
        let is_quiet = !self.has_effects_in_flight();
        let failure = self.kept_failure().filter(|it| is_quiet && !self.has_work_before(*it));
        let durable = self.stored();
        durable.failing_since = failure.map(|_| durable.failing_since.unwrap_or_else(Instant::now));
        let is_over = durable.failing_since.is_some_and(|since| since.elapsed() > PATIENCE);
        if let Some(failed) = failure.filter(|_| is_over) {
            self.stored().outcome = Some(Outcome::Failed(self.kept_error(failed)));
        }
        is_over
    }
}
