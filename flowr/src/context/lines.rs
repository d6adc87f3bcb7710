//! The functions that read text as it comes: `readline`, `stdin` and `read_lines`.

use std::time::{Duration, Instant};

use flowcore::{Failure, Outputs, Value};

use super::Context;
use super::answer::{not_json, timed_out};
use super::input::string_input;
use super::reader::{Next, Reader};
use super::sink::WriteError;
use crate::batch::{Batch, Stop};
use crate::layout::Layout;
use crate::source::Source;

const STRING: usize = 0;
const JSON: usize = 1;
const EOF: usize = 2;

/// A turn stops reading after so much text, so that long lines do not pile up.
const TURN_BYTES: usize = 256 << 10;

/// How a turn of reading lines ended.
#[derive(PartialEq)]
enum Reading {
    Paused,
    /// The reader gave `eof`, or failed.
    Finished,
}

impl Context<'_> {
    pub(super) fn readline(
        &mut self,
        layout: &Layout,
        batch: &mut Batch,
    ) -> Result<(), WriteError> {
        let Some(mut reader) = self.take_stdin(layout, batch) else { return Ok(()) };
        if self.is_interactive {
            batch.room = 1;
            if !std::mem::replace(&mut self.has_prompted, true) {
                self.stdout.flush()?;
                self.stderr.show(batch.inputs[0].as_str().unwrap_or(""))?;
            }
        }
        batch.room = batch.room.min(batch.jobs);
        let reading = self.read_some_lines(&mut reader, layout, batch, true);
        self.stdin = Ok(reader);
        self.has_prompted &= batch.results.rows == 0;
        batch.unused = batch.jobs - batch.results.rows;
        reading.map(drop)
    }

    pub(super) fn read_lines(
        &mut self,
        layout: &Layout,
        batch: &mut Batch,
    ) -> Result<(), WriteError> {
        batch.unused = batch.jobs;
        let reader = match self.file_readers.remove(&batch.function) {
            Some(reader) => Ok(reader),
            None => {
                self.written.flush()?;
                string_input(&batch.inputs[0], "path").and_then(|name| {
                    Reader::open(
                        format!("`{name}`"),
                        Source::file(self.scope.readable(name)?),
                        &self.control,
                    )
                })
            }
        };
        match reader {
            Err(cause) => {
                layout.fail(&mut batch.inputs, &mut batch.results, cause);
                batch.unused -= 1;
            }
            Ok(mut reader) => match self.read_some_lines(&mut reader, layout, batch, false)? {
                Reading::Finished => batch.unused -= 1,
                Reading::Paused => drop(self.file_readers.insert(batch.function, reader)),
            },
        }
        Ok(())
    }

    pub(super) fn read_all_stdin(
        &mut self,
        layout: &Layout,
        batch: &mut Batch,
    ) -> Result<(), WriteError> {
        let Some(mut reader) = self.take_stdin(layout, batch) else { return Ok(()) };
        let mut dry_since = None;
        loop {
            match reader.rest() {
                Next::Pending | Next::End => {
                    if self.refill(&mut reader, &mut dry_since)? {
                        continue;
                    }
                    (batch.unused, batch.asleep) = (batch.jobs, true);
                }
                Next::Fault(cause) | Next::BadLine(cause) => {
                    layout.fail_and_complete(&mut [], &mut batch.results, cause)
                }
                Next::Text(text) => {
                    let (results, mut loss) = (&mut batch.results, None);
                    layout
                        .run_job(&mut [], results, |_, out| give_all(text.trim(), out, &mut loss));
                    if let Some(loss) = loss {
                        results.note_loss(&[], Failure::new(format!("standard input {loss}")));
                    }
                    batch.results.stop = Some(Stop::Complete);
                }
            }
            self.stdin = Ok(reader);
            return Ok(());
        }
    }

    /// Fails the job of a function that has waited for text as long as its timeout.
    pub(super) fn limit_wait(
        &mut self,
        layout: &Layout,
        timeout: Option<Duration>,
        batch: &mut Batch,
    ) {
        let Some(limit) = timeout else { return };
        if batch.results.rows > 0 {
            self.waiting_since.remove(&batch.function);
        }
        if !batch.asleep {
            return;
        }
        let now = self.control.clock().now();
        let due = *self.waiting_since.entry(batch.function).or_insert(now) + limit;
        if now < due || batch.results.rows > 0 {
            batch.wake_at = Some(due);
            return;
        }
        self.waiting_since.remove(&batch.function);
        self.file_readers.remove(&batch.function);
        layout.fail(&mut batch.inputs, &mut batch.results, timed_out(limit));
        (batch.asleep, batch.unused) = (false, batch.unused - 1);
    }

    /// Takes the reader of standard input, and opens it on first use. The caller must put it back.
    fn take_stdin(&mut self, layout: &Layout, batch: &mut Batch) -> Option<Reader> {
        let stdin = std::mem::replace(&mut self.stdin, Err(Source::in_memory(std::io::empty())));
        let opened =
            stdin.or_else(|source| Reader::open("standard input".into(), source, &self.control));
        opened
            .map_err(|cause| layout.fail_and_complete(&mut batch.inputs, &mut batch.results, cause))
            .ok()
    }

    /// Reads as many lines as the batch has room for. With `job_per_line`, each line takes its own
    /// row of inputs, and the end of the stream completes the function.
    fn read_some_lines(
        &mut self,
        reader: &mut Reader,
        layout: &Layout,
        batch: &mut Batch,
        job_per_line: bool,
    ) -> Result<Reading, WriteError> {
        let (mut bytes, mut dry_since) = (0, None);
        let Batch { inputs, results, room, .. } = batch;
        while results.rows < *room && bytes < TURN_BYTES {
            let inputs = &mut inputs[if job_per_line { results.rows } else { 0 }..][..1];
            match reader.line() {
                Next::Text(line) => {
                    bytes += line.len();
                    let mut loss = None;
                    let goes_on = layout.add_row(inputs, job_per_line, results, |_, out| {
                        give_text(line, out, &mut loss)
                    });
                    results.explain_failure(|| reader.place());
                    if let Some(loss) = loss {
                        results
                            .note_loss(inputs, Failure::new(format!("{} {loss}", reader.place())));
                    }
                    if !goes_on {
                        return Ok(Reading::Finished);
                    }
                }
                Next::BadLine(cause) => {
                    if !layout.add_row(inputs, job_per_line, results, |_, _| Err(cause)) {
                        return Ok(Reading::Finished);
                    }
                }
                Next::Pending => {
                    if !self.refill(reader, &mut dry_since)? {
                        batch.asleep = true;
                        break;
                    }
                }
                Next::Fault(cause) => {
                    layout.fail(inputs, results, cause);
                    if job_per_line {
                        results.stop = Some(Stop::Complete);
                    }
                    return Ok(Reading::Finished);
                }
                Next::End => {
                    layout.run_job(inputs, results, |_, outputs| {
                        outputs.set(EOF, Value::Null);
                        if job_per_line {
                            outputs.complete();
                        }
                        Ok(())
                    });
                    return Ok(Reading::Finished);
                }
            }
        }
        Ok(Reading::Paused)
    }

    /// Gets more text into the reader. Returns false if none has come, so that the function must
    /// sleep.
    fn refill(
        &mut self,
        reader: &mut Reader,
        dry_since: &mut Option<Instant>,
    ) -> Result<bool, WriteError> {
        if reader.fill() {
            return Ok(true);
        }
        self.flush()?;
        Ok(reader.fill_patiently(*dry_since.get_or_insert_with(Instant::now)))
    }
}

fn give_all(text: &str, outputs: &mut Outputs, loss: &mut Option<String>) -> Result<(), Failure> {
    if text.is_empty() {
        outputs.set(STRING, Value::Null);
        outputs.set(JSON, Value::Null);
        return Ok(());
    }
    give_text(text, outputs, loss)
}

/// Sets `loss` if the text is not JSON and nothing takes it as text.
#[inline(always)]
fn give_text(text: &str, outputs: &mut Outputs, loss: &mut Option<String>) -> Result<(), Failure> {
    if outputs.wants(STRING) {
        outputs.set(STRING, text);
    }
    if outputs.wants(JSON) {
        match Value::from_json(text) {
            Ok(value) => outputs.set(JSON, value),
            Err(error) if error.is_over_limit() => return Err(Failure::new(error.to_string())),
            Err(_) if outputs.wants(STRING) => {}
            Err(error) => *loss = not_json(text, &error),
        }
    }
    Ok(())
}
