//! Prepares the expressions, texts and settings of a step, and says where one is at fault.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use flowcore::step::Pairs;
use flowcore::units::parse_duration;
use flowcore::{Object, Text, Value};
use flowexpr::{Expression, Options, SyntaxError};

use crate::record::shown;
use crate::template::Template;

/// Why a step cannot run.
#[derive(Debug)]
pub struct StepError {
    /// The cause, worded for the user.
    pub message: String,
    /// The value in the step that is at fault, or null if it is the step as a whole.
    pub written: Value,
    /// The bytes at fault, if that value is a string.
    pub range: Option<Range<usize>>,
}

impl StepError {
    pub(crate) fn new(message: impl ToString, written: impl Into<Value>) -> StepError {
        StepError { message: message.to_string(), written: written.into(), range: None }
    }

    pub(crate) fn within(text: &str, error: SyntaxError) -> StepError {
        StepError { message: error.message, written: text.into(), range: Some(error.range) }
    }
}

impl fmt::Display for StepError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.message)
    }
}

pub(crate) type Compiled<T> = Result<T, StepError>;

#[derive(Clone, Copy)]
pub(crate) struct Compiler<'a>(pub Options<'a>);

impl Compiler<'_> {
    pub(crate) fn expression(self, text: &str) -> Compiled<Expression> {
        if let Some(at) = text.trim_start().starts_with("{{").then(|| text.find("{{")).flatten() {
            let message = "this is an expression already, so it needs no `{{ }}`".into();
            return Err(StepError::within(text, SyntaxError { message, range: at..at + 2 }));
        }
        Expression::parse_record(text, self.0).map_err(|error| StepError::within(text, error))
    }

    pub(crate) fn optional(self, text: &Option<String>) -> Compiled<Option<Expression>> {
        text.as_deref().map(|text| self.expression(text)).transpose()
    }

    pub(crate) fn expressions(self, texts: &[String]) -> Compiled<Vec<Expression>> {
        texts.iter().map(|text| self.expression(text)).collect()
    }

    pub(crate) fn fields(self, pairs: &Pairs) -> Compiled<Vec<(Text, Expression)>> {
        pairs.iter().map(|(name, text)| Ok((name[..].into(), self.expression(text)?))).collect()
    }

    pub(crate) fn template(self, text: &str) -> Compiled<Template> {
        Template::parse(text, self.0).map_err(|error| StepError::within(text, error))
    }

    pub(crate) fn optional_template(self, text: &Option<String>) -> Compiled<Option<Template>> {
        text.as_deref().map(|text| self.template(text)).transpose()
    }

    /// Reads a setting with `read`, whose error finishes the sentence "`key` must be". Returns
    /// `None` if the setting depends on options that are not known yet.
    pub(crate) fn setting<T>(
        self,
        key: &str,
        written: &Value,
        read: impl FnOnce(&Value) -> Result<T, String>,
    ) -> Compiled<Option<T>> {
        let refuse = |message: String| StepError::new(message, written.clone());
        let value = match written.as_str().map(|text| self.template(text)).transpose()? {
            None => written.clone(),
            Some(template) if !template.is_constant() => {
                return Err(refuse(format!("`{key}` may name options, but no field of a record")));
            }
            Some(template)
                if matches!(self.0, Options::Declared(_))
                    && template.expressions().any(Expression::uses_options) =>
            {
                return Ok(None);
            }
            Some(template) => {
                template.value(&Object::default().into()).map_err(|it| refuse(it.to_string()))?
            }
        };
        let unfit = |kind| refuse(format!("`{key}` must be {kind}, but is {}", shown(&value)));
        read(&value).map(Some).map_err(unfit)
    }

    pub(crate) fn count(self, key: &str, written: &Value, least: u64) -> Compiled<u64> {
        let read = |value: &Value| {
            let count = value.as_u64().filter(|count| *count >= least);
            count.ok_or_else(|| format!("a whole number from {least} up"))
        };
        Ok(self.setting(key, written, read)?.unwrap_or(least))
    }

    pub(crate) fn flag(self, key: &str, written: &Value) -> Compiled<bool> {
        let read = |value: &Value| value.as_bool().ok_or_else(|| "true or false".into());
        Ok(self.setting(key, written, read)?.unwrap_or_default())
    }

    pub(crate) fn duration(self, key: &str, written: &Value) -> Compiled<Duration> {
        let read =
            |value: &Value| duration(value).ok_or_else(|| "a duration, such as \"5s\"".into());
        Ok(self.setting(key, written, read)?.unwrap_or_default())
    }
}

/// Reads a number of seconds, or text such as `300ms` or `7d`.
pub(crate) fn duration(value: &Value) -> Option<Duration> {
    match value.as_f64() {
        Some(seconds) => parse_duration(&format!("{seconds}s")).ok(),
        None => parse_duration(value.as_str()?).ok(),
    }
}

/// Finds a setting by its name.
pub(crate) fn named<'a>(settings: &'a [(String, Value)], key: &str) -> Option<&'a Value> {
    settings.iter().find(|(name, _)| name == key).map(|(_, value)| value)
}
