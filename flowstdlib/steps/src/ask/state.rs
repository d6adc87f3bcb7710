//! What a conversation carries from one job to the next.

use std::collections::VecDeque;

use flowcore::{Object, Value};

use super::json::{Fields, object};
use super::message::Message;

#[derive(Default)]
pub(super) struct State {
    /// The place in the list of the model that is being asked.
    pub model: usize,
    /// The system prompt and the messages, as they are sent.
    pub system: String,
    pub messages: Vec<Message>,
    /// The text behind each placeholder.
    pub hidden: Object,
    /// How many answers have called tools.
    pub rounds: u64,
    /// How many times this model has been asked to mend its answer.
    pub repairs: u64,
    /// The tokens of input and of output so far.
    pub tokens: (u64, u64),
    /// Why each earlier model has failed.
    pub faults: Vec<Value>,
    /// Each call of a tool so far: its `tool` and `arguments`, and its `result` or `error` once it
    /// has one.
    pub calls: Vec<Value>,
    /// The counts and notes for the run's store, which go one by one before the next action. The
    /// first is under way.
    pub entries: VecDeque<Value>,
    /// What to do when those are stored.
    pub next: Action,
}

#[derive(Clone, Default)]
pub(super) enum Action {
    #[default]
    Begin,
    Send,
    RunTools,
    Finish(Value),
    Fail(String),
}

impl State {
    pub(super) fn to_value(&self) -> Value {
        let (next, detail) = match &self.next {
            Action::Begin => ("begin", Value::Null),
            Action::Send => ("send", Value::Null),
            Action::RunTools => ("tools", Value::Null),
            Action::Finish(result) => ("finish", result.clone()),
            Action::Fail(cause) => ("fail", cause[..].into()),
        };
        object! {
            "next": next,
            "detail": detail,
            "model": self.model,
            "system": &*self.system,
            "messages": Value::from_iter(self.messages.iter().map(Message::to_value)),
            "hidden": self.hidden.clone(),
            "rounds": self.rounds,
            "repairs": self.repairs,
            "input": self.tokens.0,
            "output": self.tokens.1,
            "faults": self.faults.clone(),
            "calls": self.calls.clone(),
            "entries": Value::from_iter(self.entries.iter().cloned()),
        }
    }

    /// Reads what `to_value` gave. An empty object is the state at the beginning.
    pub(super) fn from_value(value: &Value) -> State {
        State {
            model: value.count("model") as usize,
            system: value.text("system").into(),
            messages: value.list("messages").iter().map(Message::from_value).collect(),
            hidden: value.fields("hidden"),
            rounds: value.count("rounds"),
            repairs: value.count("repairs"),
            tokens: (value.count("input"), value.count("output")),
            faults: value.list("faults").into(),
            calls: value.list("calls").into(),
            entries: value.list("entries").iter().cloned().collect(),
            next: match value.text("next") {
                "send" => Action::Send,
                "tools" => Action::RunTools,
                "finish" => Action::Finish(value.at("detail").clone()),
                "fail" => Action::Fail(value.text("detail").into()),
                _ => Action::Begin,
            },
        }
    }
}
