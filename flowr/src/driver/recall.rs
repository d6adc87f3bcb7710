//! Gives jobs the answers of a trace, in place of those of the outside world.

use std::time::{Duration, Instant};

use flowcore::manifest::Function;
use flowcore::trace::MISMATCH;
use flowcore::{Failure, Value};

use super::Driver;
use super::pending::Job;
use crate::batch::Batch;
use crate::context::{Answer, AsyncJob, WriteError};
use crate::layout::Layout;
use crate::messages;
use crate::observe::record::{Outside, Record, Status};
use crate::observe::{Answers, Attempt, spellings};
use crate::program::Body;

/// How long, on the virtual clock, a job that has no answer waits before it fails the run. A trace
/// has nothing of the jobs that its run gave up, as after a timeout, so those must have time to be
/// given up again.
const PATIENCE: Duration = Duration::from_secs(3600);
const SHOWN_BYTES: usize = 300;

pub(super) struct Recall {
    answers: Answers,
    /// The first job of each function that found no answer: the function, and its masked inputs.
    unanswered: Vec<(usize, Value)>,
}

impl Recall {
    pub(super) fn new(answers: Answers) -> Recall {
        Recall { answers, unanswered: Vec::new() }
    }
}

impl Driver<'_, '_> {
    /// Starts a job that waits for its recorded answer, if this run has answers for its function.
    pub(super) fn recall_async_job(
        &mut self,
        function: usize,
        inputs: &[Value],
        attempts: u32,
    ) -> Option<Job> {
        let now = self.control.clock().now();
        Some(match self.recall(function, inputs)? {
            Ok((answer, pause)) => {
                let async_job = AsyncJob::Timer(now + pause, Some(answer));
                Job::Async {
                    inputs: inputs.to_vec(),
                    attempts,
                    key: 0,
                    async_job,
                    start: Instant::now(),
                }
            }
            Err(message) => Job::Unanswered { due: now + PATIENCE, message },
        })
    }

    /// Answers a batch of jobs that do not wait. Returns false if they are to run as usual.
    #[cold]
    pub(super) fn recall_batch(&mut self, batch: &mut Batch) -> Result<bool, WriteError> {
        let layout = &self.program.code[batch.function].layout;
        let mut answers = Vec::new();
        for job in 0..batch.jobs {
            let inputs = &batch.inputs[job * layout.arity()..][..layout.arity()];
            let Some(recalled) = self.recall(batch.function, inputs) else { return Ok(false) };
            answers.push(recalled.map_err(WriteError::Failed)?.0.outputs);
        }
        let mut answers = answers.into_iter();
        layout.run_jobs(batch.jobs, &mut batch.inputs, &mut batch.results, |_, outputs| {
            let given = answers.next().transpose()?.unwrap_or_default();
            given.into_iter().for_each(|(port, value)| outputs.set(port, value));
            Ok(())
        });
        Ok(batch.jobs > 0)
    }

    /// Finds the answer to a job and how long it took, or says why there is none. Gives `None` if
    /// the job is not one that a trace answers.
    fn recall(
        &mut self,
        function: usize,
        inputs: &[Value],
    ) -> Option<Result<(Answer, Duration), String>> {
        let recall = self.recall.as_mut()?;
        let (written, code) =
            (&self.program.manifest.functions[function], &self.program.code[function]);
        let (asked, layout, inputs) = match &code.body {
            Body::Request(step) => (&step.inner, &step.layout, step.request(&inputs[0]).ok()??),
            _ => (written, &code.layout, inputs.to_vec()),
        };
        let outside = Outside::of(asked, layout, &inputs, None)?;
        let inputs = self.secrets.mask(&messages::named_inputs(asked, &inputs));
        let record = match recall.answers.take(&outside.function, &inputs) {
            Some(Attempt::Last(record)) => record,
            Some(Attempt::Retried) => {
                let cause = Failure::new("this attempt failed when the trace was recorded");
                return Some(Ok((Answer::new(Err(cause)), Duration::ZERO)));
            }
            None => {
                let message = no_answer(&recall.answers, written, &outside.function, &inputs);
                if recall.unanswered.iter().all(|(other, _)| *other != function) {
                    recall.unanswered.push((function, inputs));
                }
                return Some(Err(message));
            }
        };
        let recorded = record.outside.as_ref().unwrap_or(&outside);
        if recorded.outputs != outside.outputs {
            return Some(Err(format!(
                "{MISMATCH}: {} now uses the outputs [{}], and the trace has [{}]",
                messages::name(written),
                outside.outputs.join(", "),
                recorded.outputs.join(", ")
            )));
        }
        let mut answer = Answer::new(self.recorded_outputs(layout, &record));
        answer.loss = record.loss.as_deref().map(Failure::new);
        if recorded.is_permanent {
            answer.retry_after = Duration::MAX;
        }
        Some(Ok((answer, Duration::from_nanos(record.duration_ns))))
    }

    /// The values that a recorded job gave, each with the index of its output.
    pub(super) fn recorded_outputs(
        &self,
        layout: &Layout,
        record: &Record,
    ) -> Result<Vec<(usize, Value)>, Failure> {
        if record.status == Status::Failed {
            return Err(Failure::new(record.error.clone().unwrap_or_default()));
        }
        let output = record.output.clone().map(|output| self.secrets.unmask(output));
        let output = output.map(|output| spellings::restore(output, record.spellings.as_ref()));
        Ok(match (&layout.outputs[..], output) {
            ([_], Some(output)) => vec![(0, output)],
            (ports, Some(Value::Object(given))) => (ports.iter().enumerate())
                .filter_map(|(port, output)| Some((port, given.get(&output.name)?.clone())))
                .collect(),
            _ => Vec::new(),
        })
    }

    /// Finds, at the end of a run, what shows that the flow is not the one that was recorded: a
    /// request in place of another, or an effect that it no longer has.
    pub(super) fn check_unused_answers(&self, is_whole: bool) -> Result<(), WriteError> {
        let Some(Recall { answers, unanswered, .. }) = &self.recall else { return Ok(()) };
        for (function, inputs) in unanswered {
            let function = &self.program.manifest.functions[*function];
            let unused = answers.first_unused(|_, record| record.function == function.path);
            if let Some(outside) = unused.and_then(|record| record.outside.as_ref()) {
                return Err(WriteError::Failed(no_answer(
                    answers,
                    function,
                    &outside.function,
                    inputs,
                )));
            }
        }
        let is_effect =
            |_: &str, record: &Record| record.outside.as_ref().is_some_and(|it| it.is_effect);
        match answers.first_unused(is_effect).filter(|_| is_whole) {
            Some(record) => Err(WriteError::Failed(format!(
                "{MISMATCH}: nothing does what `{}` did\n  recorded: {}",
                record.function,
                record.inputs.shortened(SHOWN_BYTES)
            ))),
            None => Ok(()),
        }
    }
}

/// Says that a job of the context function `kind` has no answer, and shows the likeliest other one.
fn no_answer(answers: &Answers, function: &Function, kind: &str, inputs: &Value) -> String {
    let (name, now) = (messages::name(function), inputs.shortened(SHOWN_BYTES));
    if answers.had(kind, inputs) {
        return format!("{MISMATCH}: {name} asks this more often than it did\n  now:      {now}");
    }
    let own = answers.first_unused(|other, it| other == kind && it.function == function.path);
    let recorded = own.or_else(|| answers.first_unused(|other, _| other == kind));
    let recorded = recorded.map(|it| format!("\n  recorded: {}", it.inputs.shortened(SHOWN_BYTES)));
    format!(
        "{MISMATCH}: {name} has no answer there{}\n  now:      {now}",
        recorded.unwrap_or_default()
    )
}
