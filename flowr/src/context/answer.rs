//! The outcome of a job that waited for the outside world.

use std::time::Duration;

use flowcore::limits::PORTS;
use flowcore::units::show_duration;
use flowcore::{Failure, JsonError, Value};

use crate::snapshot::{self, DAMAGED, Table};

#[derive(Clone)]
pub(crate) struct Answer {
    /// The values that the job gave, each with the index of its output.
    pub outputs: Result<Vec<(usize, Value)>, Failure>,
    /// The shortest pause allowed before a retry.
    pub retry_after: Duration,
    /// What was lost although the job passed.
    pub loss: Option<Failure>,
}

impl Answer {
    pub(crate) fn new(outputs: Result<Vec<(usize, Value)>, Failure>) -> Answer {
        Answer { outputs, retry_after: Duration::ZERO, loss: None }
    }

    /// A failure that would only happen again, and so is not retried.
    pub(crate) fn permanent(cause: Failure) -> Answer {
        Answer { retry_after: Duration::MAX, ..Answer::new(Err(cause)) }
    }
}

impl Answer {
    pub(crate) fn save(&self, table: &mut Table) -> snapshot::Answer {
        let outputs = self.outputs.iter().flatten();
        snapshot::Answer {
            outputs: outputs.map(|(port, value)| (*port, table.add(value))).collect(),
            error: self.outputs.as_ref().err().map(Failure::to_string),
            retry_after: snapshot::micros(self.retry_after),
            loss: self.loss.as_ref().map(Failure::to_string),
        }
    }

    pub(crate) fn restore(saved: &snapshot::Answer, table: &Table) -> Result<Answer, String> {
        let outputs = saved.outputs.iter().map(|(port, value)| match *port < PORTS {
            true => Ok((*port, table.get(*value)?)),
            false => Err(DAMAGED.to_owned()),
        });
        let outputs = outputs.collect::<Result<_, _>>()?;
        Ok(Answer {
            outputs: saved.error.as_deref().map_or(Ok(outputs), |cause| Err(Failure::new(cause))),
            retry_after: snapshot::duration(saved.retry_after),
            loss: saved.loss.as_deref().map(Failure::new),
        })
    }
}

pub(super) fn timed_out(limit: Duration) -> Failure {
    Failure::new(format!("it waited past its timeout of {}", show_duration(limit)))
}

/// Finishes a sentence about text that does not parse. Blank text is no loss.
#[cold]
pub(super) fn not_json(text: &str, error: &JsonError) -> Option<String> {
    let shown = || Value::from(text).shortened(60);
    // The line of a file is named by the caller, and one within a single line would mislead.
    let cause = error.to_string().replace(" at line 1 column ", " at column ");
    (!text.trim().is_empty()).then(|| format!("is not JSON ({cause}): {}", shown()))
}
