//! Taking jobs into the waiting room, and running them on when their time or their answer comes.

use std::time::{Duration, Instant};

use flowcore::Value;
use flowcore::manifest::Retry;

use super::Driver;
use super::waiting_room::{Job, Line, WaitingRoom};
use crate::batch::{Batch, Place, Results};
use crate::context::{Answer, WriteError};
use crate::executor::Body;
use crate::program::wiring::Role;

/// A server that asks for a longer pause is not tried again.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);

impl Driver<'_, '_> {
    pub(super) fn has_jobs_waiting(&mut self) -> bool {
        self.sort_out_the_unwanted();
        !self.waiting.lines.is_empty()
    }

    /// After an interrupt, only requests that have gone out are waited for.
    fn sort_out_the_unwanted(&mut self) {
        let is_stopping = self.control.is_stopping();
        let WaitingRoom { lines, set_aside, .. } = &mut self.waiting;
        let is_wanted = |function: &usize| self.scheduler.wants_results_of(*function);
        lines.extend(set_aside.extract_if(.., |function, _| is_wanted(function)));
        set_aside.extend(lines.extract_if(.., |function, _| !is_wanted(function)));
        lines.retain(|_, line| {
            if is_stopping {
                line.delayed.clear();
                let is_timer = |job: &Job| !job.is_out() && !matches!(job, Job::Finished(_));
                if let Some(first) = line.jobs.iter().position(is_timer) {
                    line.jobs.truncate(first);
                    line.jobs.push_back(Job::Finished(Results::cancelled()));
                }
            }
            !line.is_empty()
        });
    }

    #[cold]
    pub(super) fn delay(&mut self, batch: &mut Batch) {
        let function = batch.function;
        let delay = self.program.manifest.functions[function].settings.delay_micros.unwrap_or(0);
        let due = self.control.clock().now() + Duration::from_micros(delay);
        self.waiting
            .lines
            .entry(function)
            .or_default()
            .delayed
            .push_back((due, std::mem::take(batch)));
        self.scheduler.let_go_on(function);
    }

    /// Leaves the batch with no jobs.
    pub(super) fn begin_errands(&mut self, batch: &mut Batch) {
        let arity = self.program.code[batch.function].layout.arity();
        for inputs in batch.inputs.chunks(arity).take(std::mem::take(&mut batch.jobs)) {
            let job = self.begin_errand(batch.function, inputs.to_vec(), 1);
            self.waiting.lines.entry(batch.function).or_default().jobs.push_back(job);
        }
    }

    fn begin_errand(&mut self, function: usize, inputs: Vec<Value>, attempts: u32) -> Job {
        let errand = self.context.begin_errand(&self.program.code[function], &inputs);
        Job::Errand { inputs, attempts, errand, start: Instant::now() }
    }

    /// Takes from the batch the results that are to be retried, or must wait behind one that is.
    #[cold]
    pub(super) fn hold_back(&mut self, batch: &mut Batch) {
        let (function, width) = (batch.function, self.program.code[batch.function].layout.width);
        self.waiting.alarm = [self.waiting.alarm, batch.wake_at.take()].into_iter().flatten().min();
        if batch.asleep
            || (self.retry_of(function).is_none() && !self.waiting.has_jobs_of(function))
        {
            return;
        }
        let rows = batch.results.split(width);
        let jobs: Vec<Job> =
            rows.into_iter().map(|results| self.finish_or_retry(function, results, 1)).collect();
        let line = self.waiting.lines.entry(function).or_default();
        line.jobs.extend(jobs);
        batch.jobs = 0;
        line.release(batch, width);
    }

    /// Functions that read on from where they were have nothing to try again.
    fn retry_of(&self, function: usize) -> Option<Retry> {
        let is_repeatable =
            !matches!(self.program.code[function].body, Body::Context(it) if it.reads_on());
        self.program.manifest.functions[function].settings.retry.filter(|_| is_repeatable)
    }

    fn finish_or_retry(&self, function: usize, mut results: Results, attempts: u32) -> Job {
        results.set_attempts(attempts);
        let Some(failed) = results.failures.first_mut() else { return Job::Finished(results) };
        match self.retry_of(function) {
            Some(retry) if attempts <= retry.max && failed.retry_after <= LONGEST_RETRY_AFTER => {
                let pause = backoff(&retry, attempts).max(failed.retry_after);
                let path = &self.program.manifest.functions[function].path;
                log::info!(
                    "`{path}` failed, and is tried again in {pause:.1?}: {}",
                    self.secrets.mask_cause(failed)
                );
                let inputs = std::mem::take(&mut failed.inputs);
                Job::Retry { inputs, attempts, due: self.control.clock().now() + pause }
            }
            _ => Job::Finished(results),
        }
    }

    pub(super) fn attend_to_the_waiting(&mut self) -> Result<(), WriteError> {
        let now = self.control.clock().now();
        let has_rung = self.waiting.alarm.take_if(|alarm| *alarm <= now).is_some();
        if std::mem::take(&mut self.waiting.is_answered) || has_rung {
            self.scheduler.wake();
        }
        self.sort_out_the_unwanted();
        for function in Vec::from_iter(self.waiting.lines.keys().copied()) {
            self.attend_to_line(function, now)?;
        }
        self.report_notices()
    }

    fn attend_to_line(&mut self, function: usize, now: Duration) -> Result<(), WriteError> {
        // An earlier line's failure may have stopped it.
        let is_wanted = self.scheduler.wants_results_of(function);
        let Some(mut line) = is_wanted.then(|| self.waiting.lines.remove(&function)).flatten()
        else {
            return Ok(());
        };
        for job in &mut line.jobs {
            self.advance(function, job, now)?;
        }
        let mut batch = Batch { function, ..Batch::default() };
        line.release(&mut batch, self.program.code[function].layout.width);
        if batch.jobs > 0 || batch.results.stop.is_some() {
            self.send(&mut batch)?;
            self.note_step()?;
        }
        let Line { mut delayed, jobs } = line;
        let ripe: Vec<_> =
            std::iter::from_fn(|| delayed.pop_front_if(|(due, _)| *due <= now)).collect();
        self.waiting.lines.insert(function, Line { delayed, jobs });
        for (_, mut batch) in ripe {
            if !self.scheduler.wants_results_of(function) {
                break;
            } else if self.program.wiring.functions[function].role == Role::Heavy {
                self.executor.start(&mut batch);
                self.scheduler.expect_delivery(function);
            } else {
                self.run_now(&mut batch)?;
                self.deliver(&mut batch)?;
            }
        }
        if self.waiting.lines[&function].is_empty() {
            self.waiting.lines.remove(&function);
        }
        Ok(())
    }

    fn advance(&mut self, function: usize, job: &mut Job, now: Duration) -> Result<(), WriteError> {
        let code = &self.program.code[function];
        *job = match (job.take_answer(now), &mut *job) {
            (Some(answer), Job::Errand { inputs, attempts, start, .. }) => {
                let mut results = self.results_of(function, inputs, answer);
                results.note_time(Place::Outside, *start);
                self.finish_or_retry(function, results, *attempts)
            }
            (_, Job::Retry { inputs, attempts, due }) if *due <= now => {
                let (inputs, attempts) = (std::mem::take(inputs), *attempts + 1);
                if let Body::Errand(_) = code.body {
                    self.begin_errand(function, inputs, attempts)
                } else {
                    let results = self.run_again(function, inputs)?;
                    self.finish_or_retry(function, results, attempts)
                }
            }
            _ => return Ok(()),
        };
        Ok(())
    }

    fn run_again(&mut self, function: usize, inputs: Vec<Value>) -> Result<Results, WriteError> {
        let mut batch = Batch { function, jobs: 1, room: 1, inputs, ..Batch::default() };
        self.flush()?;
        self.run_now(&mut batch)?;
        Ok(batch.results)
    }

    fn results_of(&self, function: usize, inputs: &mut [Value], answer: Answer) -> Results {
        let mut results = Results::default();
        self.program.code[function].layout.run_job(inputs, &mut results, |_, outputs| {
            answer.outputs?.into_iter().for_each(|(port, value)| outputs.set(port, value));
            Ok(())
        });
        results.failures.iter_mut().for_each(|failed| failed.retry_after = answer.retry_after);
        results
    }
}

/// The pause after so many attempts. Jitter is random on purpose: it keeps many clients out of step.
fn backoff(retry: &Retry, attempts: u32) -> Duration {
    let grown = retry.initial_delay_micros as f64
        * retry.multiplier.powf(f64::from(attempts - 1)).min(f64::MAX);
    let capped = grown.min(retry.max_delay_micros as f64);
    Duration::from_micros((capped * (1.0 + retry.jitter * fastrand::f64())) as u64)
}
