//! What follows a failure once it is final: a stop, a warning, or a value for a fail connection.

use flowcore::manifest::{Function, OnError};
use flowcore::{Object, Value};

use super::Driver;
use crate::batch::{Batch, FailedJob};
use crate::context::WriteError;
use crate::messages;

/// How many skipped jobs of each function are shown. The rest are only counted.
const SKIPS_SHOWN: u64 = 3;

impl Driver<'_, '_> {
    #[cold]
    pub(super) fn settle_failures(&mut self, batch: &mut Batch) -> Result<(), WriteError> {
        let function = &self.program.manifest.functions[batch.function];
        let layout = &self.program.code[batch.function].layout;
        for failed in std::mem::take(&mut batch.results.failures) {
            match function.settings.on_error.unwrap_or_default() {
                OnError::Handled => {
                    if let Some(slot) = layout.failure_slot {
                        batch.results.slots[failed.row * layout.width + slot] =
                            Some(describe(function, &failed));
                    }
                }
                OnError::Stop if !self.options.keep_going => {
                    batch.results.stop_at(failed, layout.width);
                    break;
                }
                OnError::Stop | OnError::Skip => {
                    let skipped = self.skipped.entry(batch.function).or_default();
                    *skipped += 1;
                    if *skipped <= SKIPS_SHOWN {
                        self.context.warn(&format!(
                            "skipped a job: {}",
                            messages::failure(function, &failed, &self.secrets)
                        ))?;
                    }
                }
            }
            batch.results.failures.push(failed);
        }
        Ok(())
    }
}

fn describe(function: &Function, failed: &FailedJob) -> Value {
    let inputs = messages::present_inputs(function, failed);
    let inputs = inputs.map(|(input, value)| (input.label(), value.clone()));
    let fields = [
        ("function", function.path.as_str().into()),
        ("error", failed.cause.to_string().into()),
        ("attempts", failed.attempts.into()),
        ("inputs", Object::from_iter(inputs).into()),
    ];
    Object::from_iter(fields).into()
}
