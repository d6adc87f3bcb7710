//! The step `ask` and its models, as a manifest holds them. `docs/models.md` describes each key.

use serde::{Deserialize, Serialize};

use crate::Value;

/// The keys of an `ask`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[allow(missing_docs)]
pub struct Ask {
    pub prompt: String,
    pub system: Option<String>,
    pub history: Option<String>,
    /// In the order they are tried.
    pub models: Vec<Model>,
    pub schema: Option<Value>,
    pub repairs: Option<Value>,
    pub tools: Vec<Tool>,
    pub max_rounds: Option<Value>,
    pub max_tokens: Option<Value>,
    pub params: Vec<(String, Value)>,
    /// The user's own patterns, if the step redacts.
    pub redact: Option<Vec<String>>,
    pub full: bool,
    /// The root flow's limit for the whole run.
    pub max_tokens_total: Option<Value>,
}

/// One `model.NAME` of a flow. Its texts may name options.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[allow(missing_docs)]
pub struct Model {
    /// What the flow calls it.
    pub alias: String,
    pub api: Api,
    /// What its server calls it.
    pub name: String,
    pub url: Option<String>,
    pub key: Option<String>,
    pub headers: Vec<(String, String)>,
    pub max_tokens: Option<Value>,
    pub params: Vec<(String, Value)>,
    pub structured: Option<bool>,
    /// The program that serves it and its arguments, unless it has a URL.
    pub command: Vec<String>,
    pub health: Option<String>,
    pub start_timeout: Option<Value>,
    pub max_parallel: u32,
    /// The least time between the starts of two requests.
    pub interval_micros: u64,
    pub max_wait: Option<Value>,
    /// The longest pause before a retry that the server may ask for.
    pub max_pause_micros: u64,
}

/// The wire format of a model's server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum Api {
    #[default]
    OpenAi,
    Anthropic,
}

/// What a model is told of a function or a flow that it may call.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[allow(missing_docs)]
pub struct Tool {
    pub name: String,
    pub description: String,
    /// The JSON Schema of the object of arguments. A property's `default` is given if it is absent.
    pub parameters: Value,
    /// Whether its result ends the conversation.
    pub stops: bool,
}
