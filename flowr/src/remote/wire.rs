//! The payloads of the two queues: a heading in JSON, and then values, all as MessagePack.
//! Nothing that is read here is trusted.

use std::time::Duration;

use flowcore::manifest::{Function, Sends};
use flowcore::{Failure, Packer, Unpacker, Value};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::batch::{FailedJob, Printed, Results, Stop};
use crate::layout::Layout;
use crate::wasm::GuestConfig;

/// The most jobs in a message.
pub(super) const MAX_JOBS: usize = 8192;

/// The heading of a batch of jobs, with all that a worker needs besides the module. The jobs follow
/// it, each as an array of its inputs.
#[derive(Serialize, Deserialize)]
pub(super) struct Request {
    /// The function, with only its ports and settings.
    pub function: Function,
    pub sent: Vec<Sends>,
    pub keep_going: bool,
    pub terms: GuestConfig,
}

/// The heading of a batch's results.
#[derive(Serialize, Deserialize)]
pub(super) struct Reply {
    pub worker: String,
    pub threads: usize,
    pub outcome: Outcome,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Outcome {
    /// The jobs ran, and their rows follow. A row is a cause of failure or null, and then for each
    /// slot either `false`, or `true` and a value.
    Done {
        rows: usize,
        time: Duration,
        is_complete: bool,
        warning: Option<String>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        printed: Vec<Printed>,
    },
    /// The module or the payload has left the object store, so the batch must be sent again.
    Missing,
    /// The worker refused the batch, so every job fails with this cause.
    Refused(String),
}

pub(super) fn headed(heading: &impl Serialize) -> Packer {
    let mut packer = Packer::default();
    packer.text(&serde_json::to_string(heading).expect("every heading has a JSON form"));
    packer
}

pub(super) fn read_heading(unpacker: &mut Unpacker) -> Result<String, Failure> {
    unpacker.value()?.as_str().map(String::from).ok_or_else(|| Failure::new("it has no heading"))
}

pub(super) fn parse<T: DeserializeOwned>(heading: &str) -> Result<T, Failure> {
    serde_json::from_str(heading).map_err(|error| Failure::new(error.to_string()))
}

pub(super) fn read_jobs(unpacker: &mut Unpacker, arity: usize) -> Result<Vec<Value>, Failure> {
    let mut inputs = Vec::new();
    while !unpacker.rest.is_empty() || inputs.is_empty() {
        match unpacker.value()? {
            Value::Array(job) if job.len() == arity && inputs.len() < MAX_JOBS * arity => {
                inputs.extend(job.into_vec())
            }
            _ => return Err(Failure::new("a job does not fit the function")),
        }
    }
    Ok(inputs)
}

pub(super) fn write_rows(packer: &mut Packer, results: &Results, width: usize) {
    let mut failures = results.failures.iter().peekable();
    for row in 0..results.rows {
        let failed = failures.next_if(|failed| failed.row == row);
        packer.value(&failed.map_or(Value::Null, |failed| failed.cause.to_string().into()));
        for slot in &results.slots[row * width..][..width] {
            packer.value(&slot.is_some().into());
            slot.iter().for_each(|value| packer.value(value));
        }
    }
}

/// Reads `rows` rows, which answer the first jobs in `inputs`.
pub(super) fn read_rows(
    unpacker: &mut Unpacker,
    rows: usize,
    layout: &Layout,
    inputs: &[Value],
) -> Result<Results, Failure> {
    let mut results = Results { rows, ..Results::default() };
    for (row, inputs) in inputs.chunks(layout.arity()).take(rows).enumerate() {
        if let Some(cause) = unpacker.value()?.as_str() {
            results.failures.push(FailedJob::new(row, inputs, Failure::new(cause)));
        }
        for _ in 0..layout.width {
            let is_given =
                unpacker.value()?.as_bool().ok_or_else(|| Failure::new("a slot has no flag"))?;
            results.slots.push(is_given.then(|| unpacker.value()).transpose()?);
        }
        // The worker's copy of an input that is sent on has lost its big integers and spellings.
        for (port, input) in inputs.iter().enumerate() {
            if let Some(slot) = layout.slot_of_input(port) {
                results.slots[row * layout.width + slot] = Some(input.clone());
            }
        }
    }
    if rows * layout.arity() < inputs.len() {
        results.stop = Some(Stop::Cancelled);
    }
    Ok(results)
}
