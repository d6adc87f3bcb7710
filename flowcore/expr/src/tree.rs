//! The form in which an expression is evaluated: every name is an index or a pointer.

use std::sync::Arc;

use flowcore::route::{Route, index_of};
use flowcore::{Text, Value};
use regex::Regex;

use crate::functions::Function;
use crate::operators::Operator;

#[derive(Debug)]
pub(crate) enum Node {
    Constant(Value),
    Variable(usize),
    /// The element of a loop, counted from the innermost.
    Element(usize),
    Field(Box<Node>, Text),
    Has(Box<Node>, Text),
    Index(Box<[Node; 2]>),
    Binary(Operator, Box<[Node; 2]>),
    Not(Box<Node>),
    /// `||` if `decisive` is true, else `&&`.
    Logic {
        decisive: bool,
        operands: Box<[Node; 2]>,
    },
    Choice(Box<[Node; 3]>),
    List(Vec<Node>),
    Map(Vec<[Node; 2]>),
    Call(&'static Function, Vec<Node>),
    /// `matches` with a constant pattern.
    Matches(Box<Node>, Arc<Regex>),
    Loop(Box<Loop>),
}

/// A macro that visits the elements of a list or the keys of a map.
#[derive(Debug)]
pub(crate) struct Loop {
    pub(crate) over: Node,
    pub(crate) test: Node,
    pub(crate) goal: Goal,
}

#[derive(Debug)]
pub(crate) enum Goal {
    All,
    Exists,
    ExistsOne,
    /// `map` and `filter`: a list of this, for each element that passes the test.
    Gather(Node),
}

impl Node {
    /// Whether the node is a null, or a literal with this field or element, or chooses among those.
    pub(crate) fn writes_part(&self, step: &str) -> bool {
        let is_step =
            |key: &Node| matches!(key, Node::Constant(Value::String(name)) if **name == *step);
        match self {
            Node::Constant(value) => {
                value.is_null() || Route::new(&[step.into()]).select(value).is_some()
            }
            Node::Map(entries) => entries.iter().any(|[key, _]| is_step(key)),
            Node::List(elements) => index_of(step).is_some_and(|index| index < elements.len()),
            Node::Choice(parts) => parts[1..].iter().all(|branch| branch.writes_part(step)),
            _ => false,
        }
    }

    /// Whether a written `null` can become the result or a part of it. One that is only compared
    /// cannot.
    pub(crate) fn has_null_literal(&self) -> bool {
        match self {
            Node::Constant(value) => holds_null(value),
            Node::Field(whole, _) => whole.has_null_literal(),
            Node::Index(parts) => parts[0].has_null_literal(),
            Node::Binary(Operator::Add, parts) => parts.iter().any(Node::has_null_literal),
            Node::Choice(parts) => parts[1..].iter().any(Node::has_null_literal),
            Node::List(parts) | Node::Call(_, parts) => parts.iter().any(Node::has_null_literal),
            Node::Map(entries) => entries.iter().any(|[_, value]| value.has_null_literal()),
            Node::Loop(visit) => match &visit.goal {
                Goal::Gather(each) => each.has_null_literal() || visit.over.has_null_literal(),
                _ => false,
            },
            _ => false,
        }
    }
}

fn holds_null(value: &Value) -> bool {
    match value {
        Value::Array(array) => array.iter().any(holds_null),
        Value::Object(object) => object.iter().any(|(_, field)| holds_null(field)),
        other => other.is_null(),
    }
}
