//! Anthropic's Messages API.

use flowcore::Value;

use super::json::{Fields, object, set};
use super::message::{Call, Message, NO_CALL, Question, Reply, cut_off, refused, without_thoughts};
use super::schema::Abilities;

pub(super) const VERSION: &str = "2023-06-01";
/// The API has no default of its own.
const MAX_TOKENS: u64 = 4096;
const ABILITIES: Abilities = Abilities { needs_every_field: false, has_a_grammar: false };

/// Makes the body of a request.
pub(super) fn request(name: &str, question: &Question) -> Value {
    let mut body = object! {
        "model": name,
        "messages": Value::from_iter(question.messages.iter().map(message)),
        "max_tokens": question.max_tokens.unwrap_or(MAX_TOKENS),
    };
    if !question.system.is_empty() {
        set(&mut body, "system", question.system);
    }
    if !question.tools.is_empty() {
        let tools = question.tools.iter().map(|tool| {
            object! {
                "name": &*tool.name,
                "description": &*tool.description,
                "input_schema": tool.parameters.clone(),
            }
        });
        set(&mut body, "tools", Value::from_iter(tools));
    }
    if let Some(schema) = question.schema.and_then(|schema| schema.enforceable(ABILITIES)) {
        let format = object! { "type": "json_schema", "schema": schema };
        set(&mut body, "output_config", object! { "format": format });
    }
    body
}

fn message(message: &Message) -> Value {
    let (role, content) = match message {
        Message::User(text) => ("user", Value::from(&**text)),
        Message::Assistant { original, .. } if !original.is_null() => {
            ("assistant", original.clone())
        }
        Message::Assistant { text, calls, .. } if calls.is_empty() => {
            ("assistant", text[..].into())
        }
        Message::Assistant { text, calls, .. } => {
            let text =
                (!text.trim().is_empty()).then(|| object! { "type": "text", "text": &**text });
            ("assistant", text.into_iter().chain(calls.iter().map(call)).collect())
        }
        Message::Results(results) => {
            let blocks = results.iter().map(|result| {
                object! {
                    "type": "tool_result",
                    "tool_use_id": &*result.id,
                    "content": &*result.text,
                    "is_error": result.is_error,
                }
            });
            ("user", blocks.collect())
        }
    };
    object! { "role": role, "content": content }
}

fn call(call: &Call) -> Value {
    object! {
        "type": "tool_use",
        "id": &*call.id,
        "name": &*call.name,
        "input": call.sound_arguments(),
    }
}

/// Reads the body of an answer, unless it is none of this API's.
pub(super) fn reply(body: &Value) -> Option<Reply> {
    let (content, usage) = (body.at("content").as_array()?, body.at("usage"));
    let blocks = |kind| content.iter().filter(move |block| block.text("type") == kind);
    let text = String::from_iter(blocks("text").map(|block| block.text("text")));
    let calls = blocks("tool_use").map(|block| Call {
        id: block.text("id").into(),
        name: block.text("name").into(),
        arguments: block.at("input").clone(),
    });
    let cached = usage.count("cache_read_input_tokens");
    let cached = cached.saturating_add(usage.count("cache_creation_input_tokens"));
    let input = usage.at("input_tokens").as_u64().map(|fresh| fresh.saturating_add(cached));
    let tokens = input.zip(usage.at("output_tokens").as_u64());
    let fault = match body.text("stop_reason") {
        "tool_use" if blocks("tool_use").next().is_none() => Some(NO_CALL.into()),
        "end_turn" | "tool_use" | "stop_sequence" => None,
        "max_tokens" => Some(cut_off(&text, tokens)),
        "model_context_window_exceeded" => Some("was cut off, as its context is full".into()),
        "refusal" => {
            Some(refused(body.at("stop_details").at("explanation").as_str().unwrap_or(&text)))
        }
        reason => Some(format!("did not finish its answer, and gave the reason {reason:?}")),
    };
    // The API does not take back an empty block of text, or arguments that are no object.
    let is_filled =
        |block: &&Value| block.text("type") != "text" || !block.text("text").trim().is_empty();
    let original = content.iter().filter(is_filled).map(|block| {
        let mut block = block.clone();
        if block.text("type") == "tool_use" {
            let arguments = block.fields("input");
            set(&mut block, "input", arguments);
        }
        block
    });
    Some(Reply {
        calls: calls.collect(),
        original: original.collect(),
        tokens,
        text: without_thoughts(&text).into(),
        fault,
    })
}
