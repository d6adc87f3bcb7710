//! Inputs that are usually constant and costly to prepare. Each is prepared once for each thread,
//! by the code that also checks it for the compiler.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use flowcore::Value;
use flowexpr::{Cache, Expression, SyntaxError};
use regex::Regex;

use crate::csv;
use crate::fmt::jinja;

/// Where `control/switch` puts a value that no case takes.
pub(crate) const DEFAULT_CASE: &str = "default";

/// Why a function could never accept a value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConstantError {
    /// The cause, worded for the user.
    pub message: String,
    /// The field at fault, if the value is an object.
    pub key: Option<String>,
    /// The bytes at fault, within the string.
    pub range: Option<Range<usize>>,
}

impl ConstantError {
    pub(crate) fn new(message: impl ToString) -> ConstantError {
        ConstantError { message: message.to_string(), key: None, range: None }
    }
}

impl From<SyntaxError> for ConstantError {
    fn from(error: SyntaxError) -> ConstantError {
        ConstantError { message: error.message, key: None, range: Some(error.range) }
    }
}

/// Checks the initializer of an input of the function or flow at `path`, such as `control/switch`.
/// A value of the wrong type passes: that is for the check of types to report.
pub fn check_constant(path: &str, input: &str, value: &Value) -> Result<(), ConstantError> {
    match (path, input, value) {
        ("control/switch", "cases", Value::Object(cases)) => {
            cases.iter().try_for_each(|(name, text)| case(name, text).map(drop))
        }
        (_, _, Value::String(text)) => match (path, input) {
            ("fmt/template", "template") => jinja::template(text).map(drop),
            (_, "pattern") if path.starts_with("regex/") => pattern(text).map(drop),
            (_, "delimiter") if path.starts_with("csv/") => csv::delimiter(text).map(drop),
            (_, "numbers") if path.starts_with("csv/") => csv::numbers::style(text).map(drop),
            (_, "step") if path.starts_with("data/fold") => over_total(text).map(drop),
            ("data/sort_by" | "data/fold_by_key" | "data/fold_by_key_step", "key") => {
                over_value(text).map(drop)
            }
            _ => Ok(()),
        },
        _ => Ok(()),
    }
}

/// A regular expression.
pub(crate) fn pattern(text: &str) -> Result<Arc<Regex>, ConstantError> {
    Ok(flowexpr::pattern(text)?)
}

/// The step of a fold.
pub(crate) fn over_total(text: &str) -> Result<Rc<Expression>, ConstantError> {
    thread_local!(static CACHE: Cache<Rc<Expression>> = Cache::default());
    let parse = || Expression::parse_over(text, &["total", "value"]).map(Rc::new);
    Ok(CACHE.with(|cache| cache.get(text, parse))?)
}

/// An expression over `value`.
pub(crate) fn over_value(text: &str) -> Result<Rc<Expression>, ConstantError> {
    thread_local!(static CACHE: Cache<Rc<Expression>> = Cache::default());
    Ok(CACHE
        .with(|cache| cache.get(text, || Expression::parse_over(text, &["value"]).map(Rc::new)))?)
}

/// A case of `control/switch`.
pub(crate) fn case(name: &str, text: &Value) -> Result<Rc<Expression>, ConstantError> {
    let prepared = match text.as_str() {
        _ if name == DEFAULT_CASE => {
            Err(ConstantError::new("`default` takes what no case does, and cannot name a case"))
        }
        Some(text) => over_value(text),
        None => Err(ConstantError::new("a case must be an expression in a string")),
    };
    prepared.map_err(|error| ConstantError { key: Some(name.into()), ..error })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_constant_is_checked() {
        for (path, input, text, place) in [
            ("fmt/template", "template", "a\n{{ b\n", Some("{{ b")),
            ("fmt/template", "template", "a\n{{ b | uper }}\nc", Some("{{ b | uper }}")),
            ("regex/split", "pattern", "a)b", Some(")")),
            ("data/fold", "step", "total + n", Some("n")),
            ("data/sort_by", "key", "total", Some("total")),
            ("csv/read", "delimiter", "tab", None),
            ("csv/parse", "numbers", "de", None),
        ] {
            let error = check_constant(path, input, &text.into()).unwrap_err();
            assert_eq!(error.range.map(|range| &text[range]), place, "{}", error.message);
        }
    }

    #[test]
    fn a_bad_case_is_named_and_pointed_at() {
        let cases = Value::from_json(r#"{"a":"value > 1","b":"1 < total"}"#).unwrap();
        let error = check_constant("control/switch", "cases", &cases).unwrap_err();
        assert_eq!(error.message, "unknown variable `total`: only `value` can be used here");
        assert_eq!((error.key.as_deref(), error.range), (Some("b"), Some(4..9)));
        assert_eq!(check_constant("control/switch", "value", &cases), Ok(()));
    }
}
