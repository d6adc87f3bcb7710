//! CEL expressions over flow values, bounded in time and memory. `docs/expressions.md` describes
//! the language. These Rust items join the workspace's crates and promise nothing.

mod budget;
mod cache;
mod convert;
mod evaluate;
mod functions;
mod lower;
mod operators;
mod pattern;
mod strings;
mod tree;

use std::fmt;
use std::ops::Range;

use flowcore::{Failure, Value};

use crate::budget::Budget;
pub use crate::cache::Cache;
use crate::evaluate::Scope;
pub use crate::operators::order;
pub use crate::pattern::pattern;
use crate::tree::Node;

/// An expression that has been checked and is ready to evaluate.
#[derive(Debug)]
pub struct Expression {
    root: Node,
    variables: Vec<String>,
}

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

impl Expression {
    /// Parses and checks an expression, whose variables may have any names.
    pub fn parse(text: &str) -> Result<Expression, SyntaxError> {
        lower::parse(text, None)
    }

    /// Parses an expression that may use only these variables, and takes all of them in this order.
    pub fn parse_over(text: &str, variables: &[&str]) -> Result<Expression, SyntaxError> {
        lower::parse(text, Some(variables))
    }

    /// The free variables, in order of first appearance.
    pub fn variables(&self) -> &[String] {
        &self.variables
    }

    /// Whether it writes `null` where that can be its result or a part of it.
    pub fn has_null_literal(&self) -> bool {
        self.root.has_null_literal()
    }

    /// The result, given one value for each variable.
    #[inline]
    pub fn evaluate(&self, values: &[Value]) -> Result<Value, Failure> {
        self.check_count(values)?;
        Ok(Scope::of(values).value(&self.root, &mut Budget::new())?.into_owned())
    }

    /// Replaces the first value with the result, unless it fails. `first + more` appends to an
    /// array or string in place, so that gathering a stream takes linear time.
    pub fn update(&self, values: &mut [Value]) -> Result<(), Failure> {
        self.check_count(values)?;
        evaluate::update(&self.root, values, &mut Budget::new())
    }

    #[inline]
    fn check_count(&self, values: &[Value]) -> Result<(), Failure> {
        let (needed, given) = (self.variables.len(), values.len());
        if needed != given {
            return Err(Failure::new(format!("the expression takes {needed} values, not {given}")));
        }
        Ok(())
    }
}

/// A value as a message shows it.
fn shown(value: &Value) -> String {
    value.shortened(60)
}

/// The failure for a value that is not what an operator or function needs.
#[cold]
fn needs(name: &str, needed: &str, value: &Value) -> Failure {
    Failure::new(format!("`{name}` needs {needed}, but got {}", shown(value)))
}
