//! The chat completions of OpenAI, and of the servers that follow it.

use flowcore::Value;

use super::json::{Fields, object, set};
use super::message::{Call, Message, NO_CALL, Question, Reply, cut_off, refused, without_thoughts};
use super::schema::Abilities;

/// What servers say of an answer that is whole.
const FINISHED: &[&str] =
    &["", "stop", "tool_calls", "eos", "eos_token", "end_turn", "stop_sequence"];

/// Makes the body of a request. `is_official` says that the server is OpenAI's own.
pub(super) fn request(name: &str, question: &Question, is_official: bool) -> Value {
    let system = Some(question.system).filter(|text| !text.is_empty());
    let system = system.map(|text| object! { "role": "system", "content": text });
    let messages = system.into_iter().chain(question.messages.iter().flat_map(message));
    let mut body = object! { "model": name, "messages": Value::from_iter(messages) };
    if let Some(most) = question.max_tokens {
        // OpenAI's newer models refuse the older name, and some other servers ignore the newer.
        set(&mut body, if is_official { "max_completion_tokens" } else { "max_tokens" }, most);
    }
    if !question.tools.is_empty() {
        let tools = question.tools.iter().map(|tool| {
            let function = object! {
                "name": &*tool.name,
                "description": &*tool.description,
                "parameters": tool.parameters.clone(),
            };
            object! { "type": "function", "function": function }
        });
        set(&mut body, "tools", Value::from_iter(tools));
    }
    if let Some(schema) = question.schema.filter(|schema| schema.is_of_an_object()) {
        let server = Abilities { needs_every_field: true, has_a_grammar: !is_official };
        let strict = schema.enforceable(server);
        let loose = || {
            let subset = schema.enforceable(Abilities { needs_every_field: false, ..server });
            subset.filter(|_| !is_official).unwrap_or_else(|| schema.written.clone())
        };
        let format = object! {
            "name": "answer",
            "strict": strict.is_some(),
            "schema": strict.unwrap_or_else(loose),
        };
        set(&mut body, "response_format", object! { "type": "json_schema", "json_schema": format });
    }
    body
}

fn message(message: &Message) -> Vec<Value> {
    match message {
        Message::User(text) => vec![object! { "role": "user", "content": &**text }],
        Message::Assistant { original, .. } if !original.is_null() => vec![original.clone()],
        Message::Assistant { text, calls, .. } => {
            let mut message = object! { "role": "assistant", "content": &**text };
            if !calls.is_empty() {
                set(&mut message, "tool_calls", Value::from_iter(calls.iter().map(call)));
            }
            vec![message]
        }
        Message::Results(results) => Vec::from_iter(results.iter().map(|result| {
            let text = format!("{}{}", if result.is_error { "Error: " } else { "" }, result.text);
            object! { "role": "tool", "tool_call_id": &*result.id, "content": text }
        })),
    }
}

fn call(call: &Call) -> Value {
    let function = object! { "name": &*call.name, "arguments": call.sound_arguments().to_string() };
    object! { "id": &*call.id, "type": "function", "function": function }
}

/// Reads the body of an answer, unless it is none of this API's.
pub(super) fn reply(body: &Value) -> Option<Reply> {
    let choice = body.list("choices").first()?;
    let (message, usage) = (choice.at("message"), body.at("usage"));
    let parts = message.list("content").iter().filter(|part| part.text("type") == "text");
    let text = String::from_iter(parts.map(|it| it.text("text"))) + message.text("content");
    let calls = message.list("tool_calls").iter().map(|call| Call {
        id: call.text("id").into(),
        name: call.at("function").text("name").into(),
        arguments: match call.at("function").at("arguments") {
            Value::Null => flowcore::Object::default().into(),
            Value::String(text) if text.trim().is_empty() => flowcore::Object::default().into(),
            written @ Value::String(text) => Value::from_json(text).unwrap_or(written.clone()),
            parsed => parsed.clone(),
        },
    });
    let tokens = usage.at("prompt_tokens").as_u64().zip(usage.at("completion_tokens").as_u64());
    let fault = match choice.text("finish_reason") {
        _ if !message.text("refusal").is_empty() => Some(refused(message.text("refusal"))),
        "length" | "model_length" => Some(cut_off(&text, tokens)),
        "content_filter" => Some("refused to answer: a content filter stopped it".into()),
        "tool_calls" if message.list("tool_calls").is_empty() => Some(NO_CALL.into()),
        _ if message.has("tool_calls") && message.at("tool_calls").as_array().is_none() => {
            Some(NO_CALL.into())
        }
        reason if FINISHED.contains(&reason) => None,
        reason => Some(format!("did not finish its answer, and gave the reason {reason:?}")),
    };
    // Fields that are null or empty are not sent back, as some servers refuse their own.
    let is_filled =
        |value: &Value| !value.is_null() && value.as_array().is_none_or(|it| !it.is_empty());
    let kept =
        message.as_object()?.iter().filter(|(key, it)| is_filled(it) || &***key == "content");
    let original = flowcore::Object::from_iter(kept.map(|(key, it)| (key.clone(), it.clone())));
    let is_json = |call: &Value| {
        Value::from_json(call.at("function").text("arguments"))
            .is_ok_and(|it| it.as_object().is_some())
    };
    let is_sound = message.has("role") && message.list("tool_calls").iter().all(is_json);
    Some(Reply {
        text: without_thoughts(&text).into(),
        calls: calls.collect(),
        original: if is_sound { original.into() } else { Value::Null },
        tokens,
        fault,
    })
}
