//! CEL expressions over flow values, bounded in time and memory. `docs/expressions.md` describes
//! the language. These Rust items join the workspace's crates and promise nothing.

mod budget;
mod cache;
mod call;
mod convert;
mod error;
mod evaluate;
mod fields;
mod functions;
mod lower;
mod operators;
mod pattern;
mod strings;
mod tree;

use flowcore::{Failure, Value};

use crate::budget::Budget;
pub use crate::cache::Cache;
pub use crate::error::SyntaxError;
use crate::evaluate::Scope;
pub use crate::fields::Field;
pub use crate::operators::order;
pub use crate::pattern::pattern;
use crate::tree::Node;

/// An expression that has been checked and is ready to evaluate.
#[derive(Debug)]
pub struct Expression {
    root: Node,
    variables: Vec<String>,
}

impl Expression {
    /// Parses and checks an expression, whose variables may have any names.
    pub fn parse(text: &str) -> Result<Expression, SyntaxError> {
        lower::parse(text, None).map(|(root, variables)| Expression { root, variables })
    }

    /// Parses an expression that may use only these variables, and takes all of them in this order.
    pub fn parse_over(text: &str, variables: &[&str]) -> Result<Expression, SyntaxError> {
        lower::parse(text, Some(variables)).map(|(root, variables)| Expression { root, variables })
    }

    /// The free variables, in order of first appearance.
    pub fn variables(&self) -> &[String] {
        &self.variables
    }

    /// Whether it writes `null` where that can be its result or a part of it.
    pub fn has_null_literal(&self) -> bool {
        self.root.has_null_literal()
    }

    /// Whether the result is written as a map or a list that has the part which this step of a
    /// route selects. A choice may also give null.
    pub fn writes_part(&self, step: &str) -> bool {
        self.root.writes_part(step)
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
