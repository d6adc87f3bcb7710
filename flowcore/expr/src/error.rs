//! Syntax errors, and the wording that failures share.

use std::fmt;
use std::ops::Range;

use flowcore::{Failure, Object, Value};

use crate::special::Special;

const SHOWN_BYTES: usize = 60;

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
    let (function, inner) = match Special::of(value) {
        None => return abridged(value, &mut { SHOWN_BYTES }).shortened(SHOWN_BYTES),
        Some(Special::Optional(None)) => return "optional.none()".into(),
        Some(special @ Special::Optional(_)) => ("optional.of", special.plain()),
        Some(special @ Special::Timestamp(_)) => ("timestamp", special.plain()),
        Some(special @ Special::Duration(_)) => ("duration", special.plain()),
    };
    format!("{function}({})", shown(&inner))
}

/// Copies the first `room` parts of a value, with the special ones made plain.
fn abridged(value: &Value, room: &mut usize) -> Value {
    let mut part = |value| {
        *room = room.checked_sub(1)?;
        Some(abridged(value, room))
    };
    match value {
        _ if let Some(special) = Special::of(value) => abridged(&special.plain(), room),
        Value::Array(array) => array.iter().map_while(part).collect(),
        _ if let Some(object) = value.as_object() => {
            let mut copy = Object::default();
            let entries = object.iter().map_while(|(key, field)| Some((key, part(field)?)));
            for (key, field) in entries {
                copy.insert(&key[..key.ceil_char_boundary(SHOWN_BYTES)], field);
            }
            copy.into()
        }
        _ => value.clone(),
    }
}

/// The failure for a value that is not what an operator or function needs.
#[cold]
pub(crate) fn needs(name: &str, needed: &str, value: &Value) -> Failure {
    Failure::new(format!("`{name}` needs {needed}, but got {}", shown(value)))
}
