//! `--trace`: a line of JSON for every job, written as the run goes.

use std::collections::{HashMap, VecDeque};
use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::Instant;

use flowcore::{Object, Value};
use serde::Serialize;

use super::observer::{Observer, View};
use super::record::{CallRecord, End, EofRecord, FORMAT, Footer, Header, Outside, Record, Status};
use super::spellings;
use crate::Options;
use crate::batch::{Batch, Exchange, FailedJob, Instance, Stop, Trigger};
use crate::context::{RequestStep, WriteError};
use crate::messages::named_inputs;
use crate::program::Body;
use crate::scheduler::Move;

const BUFFER_BYTES: usize = 64 << 10;

pub(crate) struct Trace {
    name: String,
    file: File,
    /// The lines not yet written. They are whole, so that a kill cuts at most the last one.
    buffer: Vec<u8>,
    header: Header,
    start: Instant,
    jobs: u64,
    /// For each function, the inputs of the jobs that are made and not yet delivered.
    made: HashMap<Instance, VecDeque<(Value, Trigger)>>,
}

impl Trace {
    pub(crate) fn create(path: &Path, options: &Options) -> Result<Trace, String> {
        let name = path.display().to_string();
        let file = File::create(path).map_err(|error| format!("cannot write {name}: {error}"))?;
        let Options { queue, keep_going, strict, .. } = *options;
        let header = Header {
            format: FORMAT,
            flow: String::new(),
            queue,
            keep_going,
            strict,
            seed: options.seed(),
            options: Object::default(),
        };
        Ok(Trace {
            name,
            file,
            buffer: Vec::new(),
            header,
            start: Instant::now(),
            jobs: 0,
            made: HashMap::new(),
        })
    }
}

fn add_line(buffer: &mut Vec<u8>, line: &impl Serialize) {
    serde_json::to_writer(&mut *buffer, line).expect("every line has a JSON form");
    buffer.push(b'\n');
}

/// Describes what a step has asked as a job of its context function.
fn outside_of_step(
    step: &RequestStep,
    exchange: &Exchange,
    failed: Option<&FailedJob>,
    view: View,
) -> Option<Outside> {
    Some(Outside {
        request: Some(view.secrets.mask(&named_inputs(&step.inner, &exchange.request))),
        answer: exchange.answer.clone().map(|answer| view.secrets.mask(&answer.into())),
        ..Outside::of(&step.inner, &step.layout, &exchange.request, failed)?
    })
}

impl Observer for Trace {
    fn begin(&mut self, view: View) -> Result<(), WriteError> {
        self.header.flow.clone_from(&view.program.manifest.name);
        let options = view.program.chosen_options.iter();
        self.header.options =
            options.map(|(name, value)| (name.clone(), view.secrets.mask(value))).collect();
        self.start = Instant::now();
        add_line(&mut self.buffer, &self.header);
        self.flush()
    }

    fn made(&mut self, view: View, batch: &Batch) -> Result<(), WriteError> {
        let function = &view.program.manifest.functions[batch.function];
        if batch.trigger == Trigger::Call {
            let begin =
                CallRecord::Begin { function: function.path.clone(), copy: batch.call.serial };
            add_line(&mut self.buffer, &begin);
        }
        let inputs = (0..batch.jobs)
            .map(|job| named_inputs(function, &batch.inputs[job * function.inputs.len()..]));
        self.made
            .entry(batch.instance())
            .or_default()
            .extend(inputs.map(|inputs| (view.secrets.mask(&inputs), batch.trigger)));
        Ok(())
    }

    fn delivering(&mut self, view: View, batch: &Batch) -> Result<(), WriteError> {
        let Batch { function, ref results, .. } = *batch;
        let layout = &view.program.code[function].layout;
        let made = self.made.entry(batch.instance()).or_default();
        let call = view.scheduler.call_name(batch.instance());
        let rows = results.rows_with_failure();
        let partial_rows = rows.saturating_sub(batch.jobs - batch.unused);
        let mut losses = results.losses.iter().peekable();
        let mut warning = results.warning.as_deref();
        for (row, timing) in results.timings.iter().enumerate().take(rows) {
            let failed = results.failure_at(row);
            let partial = row < partial_rows;
            let output = || layout.output_of(&results.slots[row * layout.width..]);
            let job = if partial { made.front().cloned() } else { made.pop_front() };
            let (inputs, trigger) = job.unwrap_or_default();
            self.jobs += 1;
            let values = || inputs.as_object().into_iter().flat_map(Object::iter).map(|it| it.1);
            let written = &view.program.manifest.functions[function];
            let record = Record {
                outside: match (&view.program.code[function].body, timing.exchange.as_deref()) {
                    (Body::Request(step), Some(exchange)) => {
                        outside_of_step(step, exchange, failed, view)
                    }
                    _ => Outside::of(written, layout, values(), failed),
                },
                job: self.jobs,
                step: written.is_of_a_step().then(|| written.process_path().into()),
                function: written.path.clone(),
                call: call.clone(),
                copy: batch.call.serial,
                inputs,
                trigger,
                output: failed
                    .is_none()
                    .then(output)
                    .flatten()
                    .map(|output| view.secrets.mask(&output)),
                spellings: (failed.is_none() && view.program.wired(function).reads_on)
                    .then(output)
                    .flatten()
                    .and_then(|it| spellings::of(&it)),
                status: if failed.is_some() { Status::Failed } else { Status::Ok },
                error: failed.map(|job| view.secrets.mask_cause(job)),
                loss: losses.next_if(|job| job.row == row).map(|job| view.secrets.mask_cause(job)),
                warning: warning.take().map(|text| view.secrets.mask_text(text)),
                attempts: timing.attempts,
                start_ns: timing.start.saturating_duration_since(self.start).as_nanos() as u64,
                duration_ns: timing.duration.as_nanos() as u64,
                place: timing.place.to_string(),
                partial,
                last: row + 1 == rows && matches!(results.stop, Some(Stop::Complete)),
            };
            add_line(&mut self.buffer, &record);
        }
        made.truncate(made.len().saturating_sub(batch.unused));
        if made.is_empty() && batch.call.serial > 0 {
            self.made.remove(&batch.instance());
        }
        if self.buffer.len() >= BUFFER_BYTES { self.flush() } else { Ok(()) }
    }

    fn moving(&mut self, view: View, change: Move) -> Result<(), WriteError> {
        let copy = change.call().serial;
        match change {
            Move::Eof { call, eof } => {
                let graph = view.scheduler.graph_of(call);
                let eof = &graph.streams.eofs[eof];
                let path = view.program.manifest.functions[graph.ids[eof.reader]].path.clone();
                add_line(&mut self.buffer, &EofRecord { eof: path, connection: eof.link, copy });
            }
            Move::Output { count, .. } => {
                add_line(&mut self.buffer, &CallRecord::Output { copy, count })
            }
            Move::Retry { call } => {
                self.made.retain(|instance, _| instance.call != call);
                add_line(&mut self.buffer, &CallRecord::Retry { copy });
            }
            Move::Stop { .. } => add_line(&mut self.buffer, &CallRecord::Stop { copy }),
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), WriteError> {
        let written = self.file.write_all(&self.buffer);
        self.buffer.clear();
        written.map_err(|error| WriteError::Failed(format!("cannot write {}: {error}", self.name)))
    }

    fn end(&mut self, _: View, is_whole: bool) -> Result<(), WriteError> {
        add_line(
            &mut self.buffer,
            &Footer { end: if is_whole { End::Finished } else { End::Stopped } },
        );
        self.flush()
    }
}
