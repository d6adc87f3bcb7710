//! The settings of the readers.

use flowcore::{Array, Failure, Value};

use super::numbers::{self, Style};
use super::row;
use crate::{ConstantError, input};

#[derive(Clone)]
pub(super) struct Options {
    pub delimiter: Option<u8>,
    pub numbers: Style,
    pub header: Header,
}

/// Where the names of the columns come from.
#[derive(Clone, PartialEq)]
pub(crate) enum Header {
    /// From the first row that is no title.
    Search,
    /// From the first row, before any other is seen. This serves a manifest that was compiled
    /// without `header`, whose wiring cannot carry rows that were held back.
    First,
    /// From this line of the file.
    Line(u64),
    Names(Array),
    /// They are `column1`, `column2` and so on.
    None,
}

impl Header {
    /// Whether the first line of the file is a row.
    pub(super) fn is_absent(&self) -> bool {
        matches!(self, Header::Names(_) | Header::None)
    }
}

impl Options {
    /// Reads the inputs `delimiter`, `numbers` and `header`.
    pub(super) fn new(inputs: &[Value]) -> Result<Options, Failure> {
        Ok(Options {
            delimiter: input::prepared(&inputs[0], "delimiter", super::delimiter)?,
            numbers: input::prepared(&inputs[1], "numbers", numbers::style)?,
            header: header(&inputs[2])
                .map_err(|error| Failure::new(format!("in `header`: {}", error.message)))?,
        })
    }
}

pub(crate) fn header(value: &Value) -> Result<Header, ConstantError> {
    match value {
        Value::Null => Ok(Header::First),
        Value::String(text) if text.is_empty() => Ok(Header::Search),
        Value::String(text) if &**text == "none" => Ok(Header::None),
        Value::Array(names)
            if !names.is_empty() && names.iter().all(|it| it.as_str().is_some()) =>
        {
            Ok(Header::Names(names.clone()))
        }
        _ if let Some(line @ 1..) = value.as_u64() => Ok(Header::Line(line)),
        _ => Err(ConstantError::new(
            r#"a header is the number of its line from 1, a list of names, "none", or "" to search for it"#,
        )),
    }
}

/// Checks a constant `header`, and the names in it.
pub(crate) fn check_header(value: &Value) -> Result<(), ConstantError> {
    match header(value)? {
        Header::Names(names) => {
            row::columns(&row::texts(&names)).map(drop).map_err(ConstantError::new)
        }
        _ => Ok(()),
    }
}
