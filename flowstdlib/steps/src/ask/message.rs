//! A conversation in a form that belongs to neither API, so that any model can take it over.

use flowcore::Value;
use flowcore::step::Tool;

use super::json::{Fields, object};
use super::schema::Schema;

#[derive(Clone)]
pub(super) enum Message {
    User(String),
    Assistant {
        text: String,
        calls: Vec<Call>,
        /// What goes back unchanged to the model that wrote it, with any signatures. It may be null.
        original: Value,
    },
    /// The outcome of each call of the message before.
    Results(Vec<ToolResult>),
}

#[derive(Clone)]
pub(super) struct Call {
    pub id: String,
    pub name: String,
    /// An object, or else the text that the model wrote in place of one.
    pub arguments: Value,
}

#[derive(Clone)]
pub(super) struct ToolResult {
    pub id: String,
    pub text: String,
    pub is_error: bool,
}

/// All that a request says.
pub(super) struct Question<'q> {
    pub system: &'q str,
    pub messages: &'q [Message],
    pub tools: &'q [Tool],
    pub schema: Option<&'q Schema>,
    pub max_tokens: Option<u64>,
}

/// What a model has answered.
pub(super) struct Reply {
    pub text: String,
    pub calls: Vec<Call>,
    pub original: Value,
    /// The tokens of the input and of the output, if the server says.
    pub tokens: Option<(u64, u64)>,
    /// Why the answer cannot be used, in words that follow the model's name.
    pub fault: Option<String>,
}

pub(super) const NO_CALL: &str = "says that it calls a tool, but gave no call that can be read";

/// Words an answer that has met a limit of tokens. Servers do not say which limit that was.
pub(super) fn cut_off(text: &str, tokens: Option<(u64, u64)>) -> String {
    let counts = tokens
        .map(|(input, output)| format!(", after {input} tokens of input and {output} of output"));
    let (counts, start) = (counts.unwrap_or_default(), Value::from(text).shortened(80));
    format!("was cut off by `max_tokens` or by the size of its context{counts}: {start}")
}

/// Words a refusal, with the reason that the model gave.
pub(super) fn refused(reason: &str) -> String {
    match reason.trim() {
        "" => "refused to answer".into(),
        reason => format!("refused to answer: {}", Value::from(reason).shortened(200)),
    }
}

/// Drops the reasoning that some local models put before their answer.
pub(super) fn without_thoughts(text: &str) -> &str {
    match text.trim_start().strip_prefix("<think>") {
        Some(rest) => rest.split_once("</think>").map_or("", |(_, answer)| answer.trim_start()),
        None => text,
    }
}

impl Call {
    /// The arguments to show the model again. Servers refuse a conversation that has broken ones.
    pub(super) fn sound_arguments(&self) -> Value {
        self.arguments.as_object().filter(|it| !it.is_number()).cloned().unwrap_or_default().into()
    }
}

impl Message {
    pub(super) fn to_value(&self) -> Value {
        match self {
            Message::User(text) => object! { "user": &**text },
            Message::Assistant { text, calls, original } => {
                let calls = calls.iter().map(|Call { id, name, arguments }| {
                    object! { "id": &**id, "name": &**name, "arguments": arguments.clone() }
                });
                let calls = Value::from_iter(calls);
                object! { "assistant": &**text, "calls": calls, "original": original.clone() }
            }
            Message::Results(results) => {
                let results = results.iter().map(|ToolResult { id, text, is_error }| {
                    object! { "id": &**id, "text": &**text, "is_error": *is_error }
                });
                object! { "results": Value::from_iter(results) }
            }
        }
    }

    pub(super) fn from_value(value: &Value) -> Message {
        let call = |call: &Value| Call {
            id: call.text("id").into(),
            name: call.text("name").into(),
            arguments: call.at("arguments").clone(),
        };
        let result = |result: &Value| ToolResult {
            id: result.text("id").into(),
            text: result.text("text").into(),
            is_error: result.flag("is_error"),
        };
        if value.has("user") {
            Message::User(value.text("user").into())
        } else if value.has("results") {
            Message::Results(value.list("results").iter().map(result).collect())
        } else {
            Message::Assistant {
                text: value.text("assistant").into(),
                calls: value.list("calls").iter().map(call).collect(),
                original: value.at("original").clone(),
            }
        }
    }

    /// The length of its text.
    pub(super) fn bytes(&self) -> usize {
        match self {
            Message::User(text) | Message::Assistant { text, .. } => text.len(),
            Message::Results(results) => results.iter().map(|result| result.text.len()).sum(),
        }
    }
}
