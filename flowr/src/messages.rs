//! The wording of what a run tells its user about functions and their inputs.

use flowcore::manifest::{Function, Implementation};
use flowcore::units::show_size;
use flowcore::{Object, Value};

use crate::batch::FailedJob;
use crate::scheduler::Leftover;
use crate::secrets::Secrets;

const SHOWN_VALUE_BYTES: usize = 120;

pub(crate) fn name(function: &Function) -> String {
    format!("`{}` ({})", function.path, function.position)
}

pub(crate) fn count(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Names an input as a connection would.
pub(crate) fn input_name(function: &Function, port: usize) -> String {
    match &*function.inputs[port].name {
        "" => function.path.clone(),
        name => format!("{}/{name}", function.path),
    }
}

/// Returns the inputs of the first job in `values`, as an object keyed by their names.
pub(crate) fn named_inputs(function: &Function, values: &[Value]) -> Value {
    Object::from_iter(function.inputs.iter().map(|input| input.label()).zip(values.iter().cloned()))
        .into()
}

pub(crate) fn failure(function: &Function, job: &FailedJob, secrets: &Secrets) -> String {
    let cause = secrets.mask_cause(job);
    let attempts =
        if job.attempts > 1 { format!(" {} times", job.attempts) } else { String::new() };
    let mut message =
        format!("`{}` failed{attempts}: {cause}\n  --> {}", function.path, function.position);
    for (input, value) in function.inputs.iter().zip(&job.inputs) {
        let name = if input.name.is_empty() { "input" } else { &input.name };
        message += &format!("\n  {name} = {}", secrets.mask(value).shortened(SHOWN_VALUE_BYTES));
    }
    message
}

pub(crate) fn leftover(functions: &[Function], leftover: &Leftover) -> String {
    let function = &functions[leftover.function];
    let reason = match leftover.empty_port {
        Some(port) => format!("waits for `{}`, which is empty", input_name(function, port)),
        None if function.implementation == Implementation::Gate => {
            "has a call that is not over".into()
        }
        None => "cannot keep up, or a destination of it is full".into(),
    };
    let input = input_name(function, leftover.port);
    format!(
        "`{input}` holds {}, and {} {reason}",
        count(leftover.count as u64, "value"),
        name(function)
    )
}

pub(crate) fn out_of_memory(functions: &[Function], fullest: &Leftover, limit: usize) -> String {
    let limit = show_size(limit as u64);
    format!(
        "queued values passed the memory limit of {limit} (--max-memory)\n  {}",
        leftover(functions, fullest)
    )
}

/// Words the warning about values left unused. It names an input whose function has an empty input,
/// if there is one, because the other stuck inputs are usually its effects.
pub(crate) fn stranded(functions: &[Function], suspects: Vec<Leftover>) -> Option<String> {
    let worst = suspects.iter().rev().max_by_key(|it| (it.empty_port.is_some(), it.count))?;
    let others = match suspects.len() - 1 {
        0 => String::new(),
        1 => "; `-v info` lists 1 more input".into(),
        more => format!("; `-v info` lists {more} more inputs"),
    };
    Some(format!("the run ended with values unused: {}{others}", leftover(functions, worst)))
}
