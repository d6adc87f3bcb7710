//! The step `ask`, as a state machine that leads one record's conversation with a model.
//!
//! Each job takes an event and the state. It gives the next state with one thing to do: a request to
//! send, an entry for the run's store, or tools to call. Other functions do those, and their results
//! come back as events. The last job gives the record with its answer instead.

mod anthropic;
mod conversation;
mod endpoint;
mod json;
mod message;
mod model;
mod openai;
mod schema;
mod state;
mod tools;

use flowcore::step::{Ask, Model, Tool};
use flowcore::{Text, Value};
use flowexpr::{Expression, Options};
use flowstdlib::redaction::Rules;

pub(crate) use self::endpoint::Endpoint;
use self::model::Speaker;
use self::schema::Schema;
use crate::compile::{Compiled, Compiler, StepError};
use crate::template::Template;

const REPAIRS: u64 = 2;
const MAX_ROUNDS: u64 = 10;

/// An `ask` that is ready to run.
pub(crate) struct Asking {
    prompt: Template,
    system: Option<Template>,
    history: Option<Expression>,
    models: Vec<Speaker>,
    schema: Option<Schema>,
    repairs: u64,
    tools: Vec<Tool>,
    /// The schema of each tool's arguments.
    parameters: Vec<Schema>,
    max_rounds: u64,
    /// What to hide, if the step redacts.
    pub rules: Option<Rules>,
    full: bool,
    max_tokens_total: Option<u64>,
    into: Option<Text>,
}

impl Asking {
    pub(crate) fn new(ask: &Ask, into: Option<Text>, compiler: Compiler) -> Compiled<Asking> {
        let count = |key, written: &Option<Value>, least| {
            written.as_ref().map(|it| compiler.count(key, it, least)).transpose()
        };
        let schema = |written: &Value, what: &str| {
            let refuse = |fault| StepError::new(format!("in {what}: {fault}"), written.clone());
            Schema::new(written).map_err(refuse)
        };
        let rules = |patterns: &Vec<String>| {
            let mut rules = Rules::default();
            for pattern in patterns {
                rules.add_pattern(pattern).map_err(|error| StepError {
                    range: error.range,
                    ..StepError::new(error.message, &**pattern)
                })?;
            }
            Ok(rules)
        };
        if ask.models.is_empty() {
            return Err(StepError::new("it has no model", Value::Null));
        }
        let models = ask.models.iter().map(|model| Speaker::new(model, ask, compiler));
        let parameters = (ask.tools.iter())
            .map(|tool| schema(&tool.parameters, &format!("the schema of `{}`", tool.name)));
        Ok(Asking {
            prompt: compiler.template(&ask.prompt)?,
            system: compiler.optional_template(&ask.system)?,
            history: compiler.optional(&ask.history)?,
            models: models.collect::<Compiled<_>>()?,
            schema: ask.schema.as_ref().map(|it| schema(it, "the schema")).transpose()?,
            repairs: count("repairs", &ask.repairs, 0)?.unwrap_or(REPAIRS),
            tools: ask.tools.clone(),
            parameters: parameters.collect::<Compiled<_>>()?,
            max_rounds: count("max_rounds", &ask.max_rounds, 1)?.unwrap_or(MAX_ROUNDS),
            rules: ask.redact.as_ref().map(rules).transpose()?,
            full: ask.full,
            max_tokens_total: count("max_tokens_total", &ask.max_tokens_total, 1)?,
            into,
        })
    }
}

/// Checks a model's keys, whether or not a step uses it.
pub fn check_model(model: &Model, options: Options) -> Result<(), StepError> {
    Endpoint::new(model, Compiler(options))?;
    Speaker::new(model, &Ask::default(), Compiler(options)).map(drop)
}
