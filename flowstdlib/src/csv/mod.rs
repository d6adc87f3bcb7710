//! CSV in and out. `docs/csv.md` states the rules.

mod cells;
mod header;
pub(crate) mod numbers;
pub(crate) mod options;
mod quick;
pub(crate) mod reader;
mod record;
mod row;
pub(crate) mod rows;
mod spare_rows;
mod table;
pub(crate) mod writer;

use crate::ConstantError;

/// The delimiter that an input names, or `None` if it is empty.
pub(crate) fn delimiter(text: &str) -> Result<Option<u8>, ConstantError> {
    match *text.as_bytes() {
        [] => Ok(None),
        [byte] if !b"\"\r\n".contains(&byte) => Ok(Some(byte)),
        _ => Err(ConstantError::new(
            "a delimiter is one ASCII character, and not a quote or a line break",
        )),
    }
}

pub(crate) mod parse;
pub(crate) mod read_check;
pub(crate) mod read_step;
pub(crate) mod write_step;
