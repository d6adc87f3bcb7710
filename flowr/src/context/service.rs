//! The functions of `service` and `store`: the requests that they make, and the keys of one run.

use std::collections::BTreeMap;
use std::time::Duration;

use flowcore::store::{COUNTER, FAILURE, WARNING};
use flowcore::{Failure, Value};

use super::answer::Answer;
use super::input::string_input;
use crate::journal::{self, Reply, Request, Scope};

/// The longest key, and the longest name of a signal.
const MAX_NAME_BYTES: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ServiceFunction {
    Wait,
    Start,
    Get,
    Put,
    Add,
}

/// The keys whose scope is the run.
#[derive(Default)]
pub(crate) struct RunStore {
    pub values: BTreeMap<String, Value>,
    /// The keys that have been set since a durable run last saved them.
    pub unsaved: Option<Vec<String>>,
    /// The warning that the last job has set for the first time, until it is printed.
    pub new_warning: Option<String>,
}

/// How a job gets its answer.
pub(super) enum Asking {
    Answered(Answer),
    Service(Request),
}

impl ServiceFunction {
    /// Answers a job, or returns what it must ask the service. `deadline` is the end of its timeout.
    pub(super) fn ask(
        self,
        inputs: &[Value],
        deadline: Option<Duration>,
        store: &mut RunStore,
    ) -> Result<Asking, Failure> {
        let port = match self {
            Self::Wait => "signal",
            Self::Start => "flow",
            _ => "key",
        };
        let key = name_input(&inputs[0], port)?;
        let scope = match self {
            Self::Wait => return Ok(Asking::Service(Request::Wait { signal: key, deadline })),
            Self::Start => {
                return Ok(Asking::Service(Request::Start {
                    flow: key,
                    input: inputs[1].clone(),
                    options: inputs[2].as_object().cloned().unwrap_or_default(),
                    is_detached: inputs[3].as_bool() == Some(true),
                    deadline,
                    earlier: None,
                }));
            }
            Self::Get => &inputs[1],
            Self::Put | Self::Add => &inputs[2],
        };
        let value = inputs[1].clone();
        let scope = match string_input(scope, "scope")? {
            "run" => return Ok(Asking::Answered(self.answer(store.apply(self, key, value)))),
            "flow" => Scope::Flow,
            "group" => Scope::Group,
            other => {
                let cause = format!("`scope` is {other:?}, not \"run\", \"flow\" or \"group\"");
                return Err(Failure::new(cause));
            }
        };
        Ok(Asking::Service(match self {
            Self::Get => Request::Get { scope, key },
            Self::Put => Request::Put { scope, key, value },
            _ => Request::Add { scope, key, amount: value },
        }))
    }

    pub(crate) fn answer(self, reply: Reply) -> Answer {
        let given = |value| vec![(0, if self == Self::Put { true.into() } else { value })];
        Answer::new(reply.map(given).map_err(Failure::new))
    }

    /// Says why a request fails in a run that no service holds.
    pub(super) fn needs_the_service(self) -> Failure {
        Failure::new(match self {
            Self::Wait => "no signal can come, because the flow is not run by `flowc serve`",
            Self::Start => {
                "no other flow can be started, because this one is not run by `flowc serve`"
            }
            _ => {
                "only `flowc serve` keeps keys from one run to the next; \
                 `scope = \"run\"` works anywhere"
            }
        })
    }
}

impl RunStore {
    /// The name and the value of each counter.
    pub(crate) fn counters(&self) -> impl Iterator<Item = (&str, u64)> {
        self.under(COUNTER).filter_map(|(name, value)| Some((name, value.as_u64()?)))
    }

    /// Why the flow has said that the run must fail, if it has.
    pub(crate) fn failure(&self) -> Option<String> {
        self.under(FAILURE).next().map(|(_, cause)| cause.to_text().into())
    }

    fn under(&self, prefix: &'static str) -> impl Iterator<Item = (&str, &Value)> {
        let from = self.values.range(prefix.to_owned()..);
        from.map_while(move |(key, value)| Some((key.strip_prefix(prefix)?, value)))
    }

    fn apply(&mut self, function: ServiceFunction, key: String, value: Value) -> Reply {
        let kept = self.values.get(&key).cloned().unwrap_or_default();
        let value = match function {
            ServiceFunction::Get => return Ok(kept),
            ServiceFunction::Add => journal::sum(&key, &kept, &value)?,
            _ => value,
        };
        if key.starts_with(WARNING) && kept.is_null() && !value.is_null() {
            self.new_warning = Some(value.to_text().into());
        }
        self.unsaved.iter_mut().for_each(|keys| keys.push(key.clone()));
        self.set(key, value.clone());
        Ok(value)
    }

    pub(super) fn set(&mut self, key: String, value: Value) {
        match value {
            Value::Null => self.values.remove(&key),
            value => self.values.insert(key, value),
        };
    }
}

fn name_input(value: &Value, port: &str) -> Result<String, Failure> {
    match string_input(value, port)? {
        "" => Err(Failure::new(format!("`{port}` is empty"))),
        name if name.len() > MAX_NAME_BYTES => Err(Failure::new(format!(
            "`{port}` is longer than the limit of {MAX_NAME_BYTES} bytes"
        ))),
        name => Ok(name.into()),
    }
}
