//! Finds the input at which two runs of a flow first took different values.

use std::collections::{HashMap, VecDeque};
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use flowcore::Value;
use serde::Deserialize;

use crate::diagnostic::printable;

/// How many bytes are shown of a value.
const MAX_VALUE_BYTES: usize = 60;

#[derive(Deserialize)]
struct Job {
    function: String,
    inputs: Value,
}

/// The jobs in a trace. Its first and last lines are not jobs, and a killed run may leave half a line.
fn jobs(trace: &Path) -> impl Iterator<Item = Job> {
    let lines = File::open(trace).into_iter().flat_map(|file| BufReader::new(file).lines());
    lines.map_while(Result::ok).filter_map(|line| serde_json::from_str(&line).ok())
}

/// Describes the earliest difference between two traces, which is where the senders raced.
pub(super) fn first_difference(usual: &Path, shuffled: &Path) -> Option<String> {
    let mut taken = HashMap::<_, (usize, VecDeque<_>)>::new();
    for job in jobs(usual) {
        taken.entry(job.function).or_default().1.push_back(job.inputs);
    }
    jobs(shuffled).find_map(|job| {
        let (count, rest) = taken.get_mut(&job.function)?;
        *count += 1;
        let usual = rest.pop_front()?;
        job.inputs.as_object()?.iter().find_map(|(name, now)| {
            // `1` and `1.0` are equal, but print differently.
            let before =
                usual.as_object()?.get(name).filter(|it| it.to_string() != now.to_string())?;
            let input = match &**name {
                "" | "default" => job.function.clone(),
                name => format!("{}/{name}", job.function),
            };
            let (now, before) = (now.shortened(MAX_VALUE_BYTES), before.shortened(MAX_VALUE_BYTES));
            Some(printable(&format!(
                "the order first differs at `{input}`: its value {count} is {now}, not {before}"
            )))
        })
    })
}
