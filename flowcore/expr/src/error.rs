//! Syntax errors, and the wording that failures share.

use std::fmt;
use std::ops::Range;

use flowcore::{Failure, Value};

/// Why some text is not an expression or a regular expression.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SyntaxError {
    /// The cause, worded for the user.
    pub message: String,
    /// The bytes of the text that are at fault. Empty at its end.
    pub range: Range<usize>,
}

impl fmt::Display for SyntaxError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for SyntaxError {}

/// A value as a message shows it.
pub(crate) fn shown(value: &Value) -> String {
    value.shortened(60)
}

/// The failure for a value that is not what an operator or function needs.
#[cold]
pub(crate) fn needs(name: &str, needed: &str, value: &Value) -> Failure {
    Failure::new(format!("`{name}` needs {needed}, but got {}", shown(value)))
}
