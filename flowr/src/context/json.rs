//! The two `read_json` functions, for files and for standard input.

use flowcore::Value;

use super::Context;
use super::input::setting;
use super::json_reader::JsonReader;
use super::lines::{Reading, TURN_BYTES, abandon_stream, give_eof};
use super::reader::{Next, Reader};
use super::sink::WriteError;
use crate::batch::{Batch, Stop};
use crate::layout::Layout;

const JSON: usize = 0;
const LINE: usize = 1;

impl Context<'_> {
    pub(super) fn read_json_file(
        &mut self,
        layout: &Layout,
        batch: &mut Batch,
    ) -> Result<(), WriteError> {
        self.read_file_with(layout, batch, |context, reader, batch| {
            context.read_some_values(reader, layout, batch, 2)
        })
    }

    pub(super) fn read_json_stdin(
        &mut self,
        layout: &Layout,
        batch: &mut Batch,
    ) -> Result<(), WriteError> {
        let Some(mut reader) = self.take_stdin(layout, batch, 0) else { return Ok(()) };
        batch.unused = batch.jobs;
        let reading = self.read_some_values(&mut reader, layout, batch, 1);
        self.stdin = Ok(reader);
        if reading? == Reading::Finished {
            batch.unused -= 1;
            batch.results.stop = Some(Stop::Complete);
        }
        Ok(())
    }

    /// Reads as many values as the batch has room for, as results of its first job.
    fn read_some_values(
        &mut self,
        reader: &mut Reader,
        layout: &Layout,
        batch: &mut Batch,
        elements_port: usize,
    ) -> Result<Reading, WriteError> {
        let instance = batch.instance();
        let Batch { inputs, results, room, .. } = batch;
        let inputs = &mut inputs[..layout.arity()];
        let mut json = self.json_readers.remove(&instance).unwrap_or_else(|| {
            JsonReader::new(setting(inputs, elements_port).map(|it| *it == Value::Bool(true)))
        });
        let (mut bytes, mut dry_since) = (0, None);
        while results.rows < *room && bytes < TURN_BYTES {
            let next = json.next(reader);
            if let Some(warning) = json.take_warning(reader) {
                self.warn(&warning)?;
            }
            let goes_on = match next {
                Next::Item(item) => {
                    bytes += item.bytes;
                    let goes_on = layout.add_row(inputs, false, results, |_, outputs| {
                        outputs.set(JSON, item.value);
                        outputs.set(LINE, item.line);
                        Ok(())
                    });
                    results.explain_failure(|| format!("line {} of {}", item.line, reader.name()));
                    goes_on
                }
                Next::Bad(cause) => layout.add_row(inputs, false, results, |_, _| Err(cause)),
                Next::Pending => {
                    if !self.refill(reader, &mut dry_since, results)? {
                        batch.asleep = true;
                        break;
                    }
                    true
                }
                Next::Fault(cause) => {
                    abandon_stream(layout, inputs, results, cause);
                    false
                }
                Next::End => {
                    give_eof(layout, inputs, results);
                    false
                }
            };
            if !goes_on {
                return Ok(Reading::Finished);
            }
        }
        self.json_readers.insert(instance, json);
        Ok(Reading::Paused)
    }
}
