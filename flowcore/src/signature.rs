//! The name, ports and documentation of a built-in function, written once beside its code.

use crate::Value;
use crate::types::Types;

/// Describes a library or context function to the compiler, the runner and the reference.
#[derive(Debug)]
pub struct Signature {
    /// Without the scheme and library: `math/add`, `stdio/stdout`.
    pub path: &'static str,
    /// What it does, in a few sentences of Markdown on one line.
    pub doc: &'static str,
    /// In the order that a job receives them.
    pub inputs: &'static [Port],
    /// In the order that a job sets them.
    pub outputs: &'static [Port],
    /// How it is treated.
    pub class: Class,
}

/// What the compiler and the scheduler need to know of a function's nature.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Pure, and no slower than reading its inputs.
    Quick,
    /// Pure, and can be slow enough that its jobs should overlap with other work.
    Heavy,
    /// Quick, and a part of a library flow: users do not see it or name it.
    Internal,
    /// Brings values in from outside.
    Source,
    /// Prints, writes or sends: a flow runs for the sake of these.
    Effect,
}

/// An input or output.
#[derive(Debug)]
pub struct Port {
    /// Empty when unnamed.
    pub name: &'static str,
    /// As in definitions, with `|` between alternatives. Empty for any.
    pub types: &'static str,
    /// JSON text. An input that has it and is neither connected nor initialized always holds it.
    pub default: Option<&'static str>,
}

/// A port that has no default.
pub const fn port(name: &'static str, types: &'static str) -> Port {
    Port { name, types, default: None }
}

impl Port {
    /// Makes an input optional.
    pub const fn or(self, default: &'static str) -> Port {
        Port { default: Some(default), ..self }
    }

    /// The declared types.
    pub fn parsed_types(&self) -> Types {
        Types::parse(self.types.split('|')).expect("built-in types are valid")
    }

    /// The default, if the input is optional.
    pub fn default_value(&self) -> Option<Value> {
        self.default.map(|json| Value::from_json(json).expect("built-in defaults are JSON"))
    }
}

impl Signature {
    /// The last part of the path, which is a process's default alias.
    pub fn name(&self) -> &'static str {
        self.path.rsplit('/').next().unwrap_or(self.path)
    }
}
