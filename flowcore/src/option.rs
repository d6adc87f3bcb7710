//! The options that a root flow declares, and that its user gives on the command line.

use serde::{Deserialize, Serialize};

use crate::Value;

/// The most options that a flow may declare.
pub const MAX_OPTIONS: usize = 256;

/// One option of a flow.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FlowOption {
    /// The `NAME` of `option.NAME`.
    pub name: String,
    /// What its value is.
    #[serde(rename = "type")]
    pub kind: OptionKind,
    /// Its value when it is not given. An option without one is required.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub default: Option<Value>,
    /// What `--help` says of it.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub help: String,
    /// The environment variable that gives it when the command line does not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub env: Option<String>,
    /// Whether its value is masked in messages and traces.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub secret: bool,
}

/// The type of an option. One of the two lists is given once for each element.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs)]
pub enum OptionKind {
    #[default]
    String,
    Number,
    Integer,
    Boolean,
    #[serde(rename = "array/string")]
    Strings,
    #[serde(rename = "array/number")]
    Numbers,
}

impl OptionKind {
    /// Each type with its name. A default has the first type that admits it.
    pub const ALL: [(&str, OptionKind); 6] = [
        ("string", OptionKind::String),
        ("number", OptionKind::Number),
        ("integer", OptionKind::Integer),
        ("boolean", OptionKind::Boolean),
        ("array/string", OptionKind::Strings),
        ("array/number", OptionKind::Numbers),
    ];

    /// The type of the elements, if this is a list.
    pub fn element(self) -> Option<OptionKind> {
        match self {
            OptionKind::Strings => Some(OptionKind::String),
            OptionKind::Numbers => Some(OptionKind::Number),
            _ => None,
        }
    }

    /// Whether the value is of this type.
    pub fn admits(self, value: &Value) -> bool {
        match self {
            OptionKind::String => matches!(value, Value::String(_)),
            OptionKind::Number => matches!(value, Value::Int(_) | Value::UInt(_) | Value::Float(_)),
            OptionKind::Integer => matches!(value, Value::Int(_) | Value::UInt(_)),
            OptionKind::Boolean => matches!(value, Value::Bool(_)),
            OptionKind::Strings | OptionKind::Numbers => (value.as_array().zip(self.element()))
                .is_some_and(|(list, kind)| list.iter().all(|element| kind.admits(element))),
        }
    }

    /// Names a value of this type in a sentence.
    pub fn in_words(self) -> &'static str {
        match self {
            OptionKind::String => "a string",
            OptionKind::Number => "a number",
            OptionKind::Integer => "a whole number",
            OptionKind::Boolean => "`true` or `false`",
            OptionKind::Strings => "a list of strings",
            OptionKind::Numbers => "a list of numbers",
        }
    }

    /// Some value of this type, which stands for the option until a run gives the real one.
    pub fn sample(self) -> Value {
        match self {
            OptionKind::String => "".into(),
            OptionKind::Number | OptionKind::Integer => Value::Int(1),
            OptionKind::Boolean => false.into(),
            OptionKind::Strings => Value::from_iter([OptionKind::String.sample()]),
            OptionKind::Numbers => Value::from_iter([OptionKind::Number.sample()]),
        }
    }
}

impl FlowOption {
    /// The option as it is written on the command line: `max_rows` is `--max-rows`.
    pub fn flag(&self) -> String {
        format!("--{}", self.name.replace('_', "-"))
    }
}
