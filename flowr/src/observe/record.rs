//! The format of a trace, which `docs/traces.md` describes, and reading it.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use flowcore::manifest::{Function, Implementation};
use flowcore::signature::Class;
use flowcore::{Object, Value};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::batch::{FailedJob, Trigger};
use crate::layout::Layout;

pub(super) const FORMAT: u32 = 2;
const LINE_BYTES: u64 = 4 << 30;
const HEADER_BYTES: u64 = 16 << 20;

/// The first line of a trace.
#[derive(Serialize, Deserialize)]
pub(crate) struct Header {
    pub format: u32,
    pub flow: String,
    pub queue: usize,
    pub keep_going: bool,
    #[serde(default)]
    pub strict: bool,
    pub seed: Option<u64>,
    /// The flow's options that were given, with their secrets masked.
    #[serde(default, with = "object", skip_serializing_if = "Object::is_empty")]
    pub options: Object,
}

/// The line of one job. The lines are in the order of delivery.
#[derive(Serialize, Deserialize)]
pub(crate) struct Record {
    pub job: u64,
    /// The step that the function is, or serves.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub step: Option<String>,
    pub function: String,
    /// The calls that the job is in, as people would name them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub call: Option<String>,
    /// The number of the copy of a body that the job ran in, or 0.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub copy: u64,
    /// The job's inputs, as an object keyed by their names.
    #[serde(deserialize_with = "Value::deserialize_wrapped")]
    pub inputs: Value,
    #[serde(default, deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub output: Option<Value>,
    /// For a `read` step, how the numbers in its output were written.
    #[serde(default, deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub spellings: Option<Value>,
    pub status: Status,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// What the job lost although it passed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub loss: Option<String>,
    /// The warning of the batch that this job is the first of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
    pub attempts: u32,
    pub start_ns: u64,
    pub duration_ns: u64,
    pub place: String,
    /// Whether the job has more results to give, and keeps its inputs.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub partial: bool,
    /// Whether the function is not to run again.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub last: bool,
    #[serde(default, skip_serializing_if = "is_ordinary")]
    pub trigger: Trigger,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub outside: Option<Outside>,
}

/// What marks the line of a job that `--answers` can answer.
#[derive(Serialize, Deserialize)]
pub(crate) struct Outside {
    /// The path of the context function.
    pub function: String,
    /// The outputs that were connected. An answer holds no others, and may depend on them.
    pub outputs: Vec<String>,
    /// Whether the job may have changed something, and did not only fetch.
    #[serde(default, rename = "effect", skip_serializing_if = "std::ops::Not::not")]
    pub is_effect: bool,
    /// Whether the job failed in a way that is not retried.
    #[serde(default, rename = "permanent", skip_serializing_if = "std::ops::Not::not")]
    pub is_permanent: bool,
    /// For a step, the inputs of the context function by name, and its outputs unless it failed.
    #[serde(default, deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub request: Option<Value>,
    #[serde(default, deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub answer: Option<Value>,
}

impl Outside {
    /// Describes a job with these inputs, if its function is one whose answers are recorded.
    pub(crate) fn of<'v>(
        function: &Function,
        layout: &Layout,
        inputs: impl IntoIterator<Item = &'v Value>,
        failed: Option<&FailedJob>,
    ) -> Option<Outside> {
        let Implementation::Context(path) = &function.implementation else { return None };
        let signature = flowcore::context::find(path).filter(|it| it.traits.is_recorded)?;
        let only_fetches = signature.traits.only_fetches_if.is_some_and(|(port, text)| {
            let given = inputs.into_iter().nth(port).and_then(Value::as_str);
            given.is_some_and(|given| given.eq_ignore_ascii_case(text))
        });
        let wanted = layout.wanted();
        let outputs = layout.outputs.iter().enumerate().filter(|(port, _)| wanted >> port & 1 == 1);
        Some(Outside {
            function: path.clone(),
            outputs: outputs.map(|(_, output)| output.name.clone()).collect(),
            is_effect: signature.class == Class::Effect && !only_fetches,
            is_permanent: failed.is_some_and(|job| !job.is_worth_retrying()),
            request: None,
            answer: None,
        })
    }
}

fn is_ordinary(trigger: &Trigger) -> bool {
    *trigger == Trigger::Inputs
}

/// The line that says when an `eof`, which had waited for earlier lines, was sent.
#[derive(Serialize, Deserialize)]
pub(crate) struct EofRecord {
    /// The path of the reader.
    pub eof: String,
    /// Which of the reader's connections sent it, from 0.
    pub connection: usize,
    #[serde(default, skip_serializing_if = "is_zero")]
    pub copy: u64,
}

/// The line for something that happened to a call which has its own copy of a body. Copies are
/// numbered from 1, in the order of the `begin` and `retry` lines.
#[derive(Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub(crate) enum CallRecord {
    /// This function has begun a call, from within this copy.
    Begin {
        function: String,
        copy: u64,
    },
    /// The call that has this copy has handed over so many outputs.
    Output {
        copy: u64,
        count: usize,
    },
    Retry {
        copy: u64,
    },
    /// A failure in this copy has stopped its caller.
    Stop {
        copy: u64,
    },
}

fn is_zero(number: &u64) -> bool {
    *number == 0
}

/// A line between the header and the footer.
pub(crate) enum Entry {
    Job(Box<Record>),
    Eof(EofRecord),
    Call(CallRecord),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Status {
    Ok,
    Failed,
}

/// The last line of a trace. It is missing if the run was killed.
#[derive(Serialize, Deserialize)]
pub(crate) struct Footer {
    pub end: End,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum End {
    Finished,
    Stopped,
}

pub(crate) struct Reader {
    name: String,
    file: BufReader<File>,
    line: Vec<u8>,
    lines_read: usize,
    pub header: Header,
    pub end: Option<End>,
}

impl Reader {
    pub(crate) fn open(path: &Path) -> Result<Reader, String> {
        #[derive(Deserialize)]
        struct Version {
            format: u64,
        }

        let name = path.display().to_string();
        let about = |cause: &dyn std::fmt::Display| format!("cannot replay {name}: {cause}");
        let mut file = BufReader::new(File::open(path).map_err(|error| about(&error))?);
        let mut line = Vec::new();
        (&mut file)
            .take(HEADER_BYTES)
            .read_until(b'\n', &mut line)
            .map_err(|error| about(&error))?;
        let first = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line);
        if let Ok(Version { format }) = parse(first)
            && format > FORMAT.into()
        {
            return Err(about(&format!(
                "it has format version {format}, and this flowr reads up to {FORMAT}"
            )));
        }
        let header = parse(first)
            .map_err(|error| about(&format!("line 1 does not start a trace: {error}")))?;
        Ok(Reader { name, file, line, lines_read: 1, header, end: None })
    }

    /// Returns the next job's record, or `None` at the end. A last line that was cut short counts
    /// as the end.
    pub(crate) fn next(&mut self) -> Result<Option<Entry>, String> {
        self.line.clear();
        self.lines_read += 1;
        let read = (&mut self.file).take(LINE_BYTES).read_until(b'\n', &mut self.line);
        let about = |cause: &dyn std::fmt::Display| {
            format!("cannot replay line {} of {}: {cause}", self.lines_read, self.name)
        };
        if read.map_err(|error| about(&error))? as u64 == LINE_BYTES {
            return Err(about(&"it is longer than 4GiB"));
        }
        match (parse(&self.line), self.line.ends_with(b"\n")) {
            (Ok(record), _) => Ok(Some(Entry::Job(record))),
            (Err(_), _) if let Ok(eof) = parse(&self.line) => Ok(Some(Entry::Eof(eof))),
            (Err(_), _) if let Ok(call) = parse(&self.line) => Ok(Some(Entry::Call(call))),
            (Err(_), false) => Ok(None),
            (Err(error), true) => {
                self.end = Some(parse::<Footer>(&self.line).map_err(|_| about(&error))?.end);
                Ok(None)
            }
        }
    }
}

/// Reads a field that is present as `Some`, even if it is null, so that an output of null differs
/// from no output.
fn present<'de, D: serde::Deserializer<'de>>(field: D) -> Result<Option<Value>, D::Error> {
    Value::deserialize_wrapped(field).map(Some)
}

/// Writes and reads an object as the value that holds it.
mod object {
    use flowcore::{Object, Value};
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub(super) fn serialize<S: Serializer>(object: &Object, out: S) -> Result<S::Ok, S::Error> {
        Value::from(object.clone()).serialize(out)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(field: D) -> Result<Object, D::Error> {
        let value = Value::deserialize(field)?;
        value.as_object().cloned().ok_or_else(|| D::Error::custom("expected an object"))
    }
}

fn parse<T: DeserializeOwned>(line: &[u8]) -> serde_json::Result<T> {
    Value::keeping_digits(line, || {
        let mut parser = serde_json::Deserializer::from_slice(line);
        // Only values can nest, and they enforce their own depth limit.
        parser.disable_recursion_limit();
        T::deserialize(&mut parser)
    })
}
