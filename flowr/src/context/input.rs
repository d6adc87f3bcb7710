//! Reads the inputs of context functions.

use flowcore::{Failure, Value};

pub(super) fn string_input<'a>(value: &'a Value, name: &str) -> Result<&'a str, Failure> {
    value
        .as_str()
        .ok_or_else(|| Failure::new(format!("`{name}` is {}, not a string", value.shortened(40))))
}
