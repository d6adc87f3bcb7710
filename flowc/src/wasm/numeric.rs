//! The interface whose parameters are the inputs, and whose results are the outputs.

use flowcore::types::Kind;
use wasmparser::ValType;

use crate::definition::Port;
use crate::diagnostic::Diagnostic;

/// A plain numeric export has one number for each port.
pub(super) fn fit_numbers(
    export: &str,
    values: &[ValType],
    value: &str,
    ports: &[Port],
    port: &str,
) -> Result<(), Diagnostic> {
    let counted = |count, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let is_number = |kind: &&ValType| !matches!(kind, ValType::V128 | ValType::Ref(_));
    if values.len() != ports.len() {
        let (has, needs) = (counted(values.len(), value), counted(ports.len(), port));
        let message = format!("the export `{export}` has {has}, but the function has {needs}");
        return Err(Diagnostic::new(message));
    }
    if let Some(other) = values.iter().find(|kind| !is_number(kind)) {
        return Err(Diagnostic::new(format!(
            "the export `{export}` has a {value} of type {other}"
        ))
        .help("only i32, i64, f32 and f64 can be passed"));
    }
    match ports.iter().find(|port| !port.types.is_any() && !port.types.declares(Kind::Number)) {
        Some(Port { types, span, .. }) => {
            let message = format!(
                "this {port} is {types}, but its {value} in the export `{export}` is a number"
            );
            Err(Diagnostic::new(message).or_at(*span))
        }
        None => Ok(()),
    }
}
