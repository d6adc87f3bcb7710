//! `--record`: keeps what the outside world said to a flow, as its test's trace.

use std::fs::File;
use std::io::{BufRead, BufReader};

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::case::{Case, TRACE};
use super::run::Run;
use crate::disk;
use crate::error::Error;

/// The fields that tell the lines of a trace apart.
#[derive(Deserialize)]
struct Line {
    format: Option<IgnoredAny>,
    end: Option<IgnoredAny>,
    outside: Option<IgnoredAny>,
    error: Option<String>,
}

/// Saves the answers that a traced run got, and returns whether there was anything to save. The
/// other jobs are left out, since a test runs them again.
pub(super) fn save(case: &Case, run: &Run) -> Result<bool, String> {
    run.status.clone()?;
    let unreadable =
        |cause: &dyn std::fmt::Display| format!("cannot read the run's trace: {cause}");
    let file = File::open(run.trace()).map_err(|cause| unreadable(&cause))?;
    let (mut kept, mut answers, mut has_ended) = (String::new(), 0, false);
    for text in BufReader::new(file).lines() {
        let text = text.map_err(|cause| unreadable(&cause))?;
        let line: Line = serde_json::from_str(&text).map_err(|cause| unreadable(&cause))?;
        if let Some(error) =
            line.error.filter(|it| line.outside.is_some() && it.contains("`--allow-"))
        {
            return Err(format!("nothing is recorded, because {error}"));
        }
        answers += usize::from(line.outside.is_some());
        has_ended = line.end.is_some();
        if line.format.is_some() || line.outside.is_some() || has_ended {
            kept.extend([&text, "\n"]);
        }
    }
    if !has_ended {
        return Err(format!("nothing is recorded, because the flow did not run:\n{}", run.stderr));
    } else if answers == 0 && !case.has_trace() {
        return Ok(false);
    }
    let written = disk::update(&case.folder.join(TRACE), kept.as_bytes());
    written.map(|()| true).map_err(|error| Error::of(error).to_string())
}
