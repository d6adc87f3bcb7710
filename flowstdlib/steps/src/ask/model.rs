//! One model, as one step talks to it.

use flowcore::Value;
use flowcore::step::{Api, Ask, Model};

use super::endpoint::{base_url, text};
use super::json::{Fields, set};
use super::message::{Question, Reply};
use super::{anthropic, openai};
use crate::compile::{Compiled, Compiler, StepError};

/// The fields of a request that `params` may not set.
const RESERVED: &[&str] =
    &["model", "messages", "system", "tools", "stream", "n", "max_tokens", "max_completion_tokens"];

pub(super) struct Speaker {
    pub alias: String,
    pub max_tokens: Option<u64>,
    api: Api,
    name: String,
    params: Vec<(String, Value)>,
    /// Whether the server is OpenAI's own, or Azure's copy of it.
    is_official: bool,
    /// Whether the server is asked to enforce the schema.
    is_structured: bool,
}

impl Speaker {
    pub(super) fn new(model: &Model, ask: &Ask, compiler: Compiler) -> Compiled<Speaker> {
        let url = base_url(model, compiler)?;
        let host = url.split('/').nth(2).unwrap_or_default();
        let is_official = host.ends_with(".openai.com") || host.ends_with(".azure.com");
        // Other servers enforce a schema with a grammar, which leaves no way to call a tool.
        let may_enforce = ask.tools.is_empty() || is_official || model.api == Api::Anthropic;
        let max_tokens = ask.max_tokens.as_ref().or(model.max_tokens.as_ref());
        let params = model.params.iter().chain(&ask.params).map(|(key, written)| {
            if RESERVED.contains(&&**key) {
                let message = format!("`params` cannot set `{key}`, which the step decides");
                return Err(StepError::new(message, written.clone()));
            }
            let value = compiler.setting(key, written, |value| Ok(value.clone()))?;
            Ok((key.clone(), value.unwrap_or_default()))
        });
        Ok(Speaker {
            alias: model.alias.clone(),
            max_tokens: max_tokens.map(|it| compiler.count("max_tokens", it, 1)).transpose()?,
            api: model.api,
            name: text(compiler, "name", &model.name)?.unwrap_or_default(),
            params: params.collect::<Compiled<_>>()?,
            is_official,
            is_structured: model.structured.unwrap_or(may_enforce),
        })
    }

    /// Makes the body of a request.
    pub(super) fn request(&self, mut question: Question) -> Value {
        question.schema.take_if(|_| !self.is_structured);
        let mut body = match self.api {
            Api::OpenAi => openai::request(&self.name, &question, self.is_official),
            Api::Anthropic => anthropic::request(&self.name, &question),
        };
        for (key, value) in &self.params {
            // A table joins one that is there, such as the `output_config` that has the schema.
            let mut merged = value.clone();
            for (name, own) in body.fields(key).iter().filter(|(name, _)| !value.has(name)) {
                set(&mut merged, name, own.clone());
            }
            set(&mut body, key, merged);
        }
        body
    }

    /// Reads the body of an answer. An error follows the model's name.
    pub(super) fn reply(&self, body: &Value) -> Result<Reply, String> {
        let reply = match self.api {
            Api::OpenAi => openai::reply(body),
            Api::Anthropic => anthropic::reply(body),
        };
        reply.ok_or_else(|| {
            format!("gave an answer that its `api` does not have: {}", body.shortened(200))
        })
    }
}
