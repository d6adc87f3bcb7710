//! Inputs that are usually constant and costly to prepare. Each is prepared once for each thread,
//! by the code that also checks it for the compiler.

use std::ops::Range;
use std::rc::Rc;

use flowcore::Value;
use flowexpr::{Cache, Expression, SyntaxError};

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
        _ => Ok(()),
    }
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
    fn a_bad_case_is_named_and_pointed_at() {
        let cases = Value::from_json(r#"{"a":"value > 1","b":"1 < total"}"#).unwrap();
        let error = check_constant("control/switch", "cases", &cases).unwrap_err();
        assert_eq!(error.message, "unknown variable `total`: only `value` can be used here");
        assert_eq!((error.key.as_deref(), error.range), (Some("b"), Some(4..9)));
        assert_eq!(check_constant("control/switch", "value", &cases), Ok(()));
    }
}
