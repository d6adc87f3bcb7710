//! Changing and joining strings.

use flowcore::{Failure, Outputs, Value};

use crate::input;

/// Gives the changed string, or null for null.
fn change<'a, T: Into<Value>>(
    text: &'a Value,
    outputs: &mut Outputs,
    change: impl FnOnce(&'a str) -> T,
) -> Result<(), Failure> {
    outputs
        .set(0, if text.is_null() { Value::Null } else { change(input::string(text, "")?).into() });
    Ok(())
}

pub(crate) mod join;
pub(crate) mod lower;
pub(crate) mod redact;
pub(crate) mod restore;
pub(crate) mod trim;
pub(crate) mod upper;
