//! The form in which an expression is evaluated: every name is an index or a pointer.

use std::sync::Arc;

use flowcore::route::{Route, index_of};
use flowcore::{Text, Value};
use regex::Regex;

use crate::functions::{Function, Gives};
use crate::numbers::Rounding;
use crate::operators::Operator;

#[derive(Debug)]
pub(crate) struct Tree {
    pub(crate) root: Node,
    pub(crate) variables: Vec<String>,
    /// Whether any node makes a timestamp, a duration or an optional.
    pub(crate) makes_specials: bool,
    pub(crate) uses_options: bool,
    /// Whether the short cut is worth trying.
    pub(crate) is_quick: bool,
}

#[derive(Debug)]
pub(crate) enum Node {
    Constant(Value),
    Variable(usize),
    /// A name that a loop or a binding gives, counted from the innermost.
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
    /// A division whose result is then rounded, which is exact for two integers.
    Quotient(Rounding, Box<[Node; 2]>),
    /// Evaluates the second node with a name for the result of the first.
    Bind(Binding, Box<[Node; 2]>),
    /// `orValue` if `opens` is true, else `or`. The second operand is evaluated only if needed.
    Otherwise {
        opens: bool,
        operands: Box<[Node; 2]>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Binding {
    /// `cel.bind`.
    Value,
    /// `optMap`.
    Map,
    /// `optFlatMap`.
    FlatMap,
}

/// A macro that visits the elements of a list or the keys of a map.
#[derive(Debug)]
pub(crate) struct Loop {
    pub(crate) over: Node,
    /// Whether the index or key has a name, outside that of the element.
    pub(crate) indexed: bool,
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
    /// `transformMap`: a map from each index or key that passes the test to this.
    GatherMap(Node),
    /// `sortBy`, with its key.
    Sort(Node),
}

impl Node {
    /// The nodes directly below this one.
    pub(crate) fn children(&self) -> Vec<&Node> {
        match self {
            Node::Constant(_) | Node::Variable(_) | Node::Element(_) => Vec::new(),
            Node::Field(of, _) | Node::Has(of, _) | Node::Not(of) | Node::Matches(of, _) => {
                vec![of]
            }
            Node::Index(operands)
            | Node::Binary(_, operands)
            | Node::Logic { operands, .. }
            | Node::Quotient(_, operands)
            | Node::Bind(_, operands)
            | Node::Otherwise { operands, .. } => operands.iter().collect(),
            Node::Choice(parts) => parts.iter().collect(),
            Node::List(parts) | Node::Call(_, parts) => parts.iter().collect(),
            Node::Map(entries) => entries.iter().flatten().collect(),
            Node::Loop(visit) => match &visit.goal {
                Goal::Gather(each) | Goal::GatherMap(each) | Goal::Sort(each) => {
                    vec![&visit.over, &visit.test, each]
                }
                _ => vec![&visit.over, &visit.test],
            },
        }
    }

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
            Node::Bind(Binding::Value, parts) => parts[1].writes_part(step),
            Node::Choice(parts) => parts[1..].iter().all(|branch| branch.writes_part(step)),
            _ => false,
        }
    }

    /// Whether a written `null` can become the result or a part of it. One that is only compared
    /// cannot. An empty optional becomes null too, unless it is `opened` on the way.
    pub(crate) fn has_null_literal(&self, opened: bool) -> bool {
        let has = |node: &Node| node.has_null_literal(opened);
        match self {
            Node::Constant(value) => holds_null(value),
            Node::Field(whole, _) => has(whole),
            Node::Index(parts) => has(&parts[0]),
            Node::Binary(Operator::Add, parts) | Node::Bind(Binding::Value, parts) => {
                parts.iter().any(has)
            }
            Node::Bind(_, parts) => !opened || parts.iter().any(has),
            Node::Choice(parts) => parts[1..].iter().any(has),
            Node::Call(function, parts) => match function.gives {
                Gives::Optional => !opened || parts.iter().any(has),
                Gives::Content => parts.iter().any(|part| part.has_null_literal(true)),
                _ => parts.iter().any(has),
            },
            Node::Otherwise { operands, .. } => {
                operands[0].has_null_literal(true) || has(&operands[1])
            }
            Node::List(parts) => parts.iter().any(has),
            Node::Map(entries) => entries.iter().any(|[_, value]| has(value)),
            Node::Loop(visit) => match &visit.goal {
                Goal::Gather(each) | Goal::GatherMap(each) => has(each) || has(&visit.over),
                Goal::Sort(_) => has(&visit.over),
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
