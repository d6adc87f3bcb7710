//! What the text of an expression tells about the fields of its result.

use crate::Expression;
use crate::functions::Gives;
use crate::tree::{Binding, Goal, Node};

/// What is known of one field of an expression's result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    /// No result has it.
    Absent,
    /// Every result has it, and it is the variable with this index.
    Variable(usize),
    /// A result may have it.
    Possible,
}

impl Expression {
    /// Tells what is known of the field `name` of the result, without evaluating anything.
    pub fn field(&self, name: &str) -> Field {
        field(&self.0.root, name)
    }
}

fn field(node: &Node, name: &str) -> Field {
    match node {
        Node::Variable(_) | Node::Element(_) | Node::Field(..) | Node::Index(_) => Field::Possible,
        Node::Constant(value) => match value.as_object().and_then(|object| object.get(name)) {
            Some(_) => Field::Possible,
            None => Field::Absent,
        },
        Node::Choice(parts) => match (field(&parts[1], name), field(&parts[2], name)) {
            (first, second) if first == second => first,
            _ => Field::Possible,
        },
        Node::Map(entries) => entries.iter().fold(Field::Absent, |known, entry| match entry {
            [Node::Constant(key), _]
                if key.as_str().map_or(key.to_string() != name, |key| key != name) =>
            {
                known
            }
            [Node::Constant(_), Node::Variable(index)] => Field::Variable(*index),
            _ => Field::Possible,
        }),
        Node::Bind(Binding::Value, parts) => field(&parts[1], name),
        Node::Bind(..) | Node::Otherwise { .. } => Field::Possible,
        Node::Call(function, _) if !matches!(function.gives, Gives::NoMap | Gives::Time) => {
            Field::Possible
        }
        Node::Loop(each) if matches!(each.goal, Goal::GatherMap(_)) => Field::Possible,
        // No other operator, function or macro makes a map.
        Node::Has(..)
        | Node::Binary(..)
        | Node::Quotient(..)
        | Node::Not(_)
        | Node::Logic { .. }
        | Node::List(_)
        | Node::Call(..)
        | Node::Matches(..)
        | Node::Loop(_) => Field::Absent,
    }
}
