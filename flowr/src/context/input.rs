//! Reads the inputs of context functions.

use flowcore::text::Encoding;
use flowcore::{Failure, Value};

use crate::layout::Layout;

pub(super) fn string_input<'a>(value: &'a Value, name: &str) -> Result<&'a str, Failure> {
    value
        .as_str()
        .ok_or_else(|| Failure::new(format!("`{name}` is {}, not a string", value.shortened(40))))
}

/// Returns the setting at this input, unless the process leaves it unset.
pub(super) fn setting(inputs: &[Value], port: usize) -> Option<&Value> {
    inputs.get(port).filter(|value| !value.is_null())
}

/// Reads the setting `encoding`. A function that goes on after a failure gets no guess, so that
/// it can deal with each line that is not UTF-8.
pub(super) fn encoding_input(
    layout: &Layout,
    inputs: &[Value],
    port: usize,
) -> Result<Encoding, Failure> {
    let Some(label) = setting(&inputs[..layout.arity()], port) else {
        return Ok(if layout.outlives_failure { Encoding::Utf8 } else { Encoding::Guess });
    };
    Encoding::for_label(string_input(label, "encoding")?).ok_or_else(|| {
        Failure::new(format!(
            "`encoding` is {}, not a WHATWG label such as \"utf-8\", \"windows-1252\" or \
             \"shift_jis\"",
            label.shortened(40)
        ))
    })
}
