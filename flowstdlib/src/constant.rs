//! Inputs that are usually constant and costly to prepare. Each is prepared once for each thread,
//! by the code that also checks it for the compiler.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use flowcore::Value;
use flowexpr::{Cache, Expression, SyntaxError};
use regex::Regex;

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
