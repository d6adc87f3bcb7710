//! Checks that a WASM module is valid, and that an export of it fits a function's definition.

use std::collections::BTreeMap;

use flowcore::types::Kind;
use wasmparser::types::EntityType;
use wasmparser::{FuncType, ValType, Validator, WasmFeatures};
use wast::parser::ParseBuffer;

use crate::definition::{Function, Port};
use crate::diagnostic::Diagnostic;
use crate::source::FileId;

/// How every binary module starts.
pub(crate) const MAGIC: &[u8] = b"\0asm";

/// The runner has no garbage collector and shares no memory.
const FEATURES: WasmFeatures = WasmFeatures::WASM3
    .difference(WasmFeatures::GC)
    .difference(WasmFeatures::GC_TYPES)
    .difference(WasmFeatures::EXCEPTIONS)
    .difference(WasmFeatures::THREADS);

/// A valid module that imports nothing.
pub(crate) struct Module {
    name: String,
    functions: BTreeMap<String, FuncType>,
}

/// From the text format to the binary one.
pub(crate) fn assemble(file: FileId, text: &str) -> Result<Vec<u8>, Diagnostic> {
    let binary = ParseBuffer::new(text)
        .and_then(|buffer| wast::parser::parse::<wast::Wat>(&buffer)?.encode());
    binary.map_err(|error| {
        let at = error.span().offset();
        Diagnostic::error(file.span(at..at), format!("invalid WASM text: {}", error.message()))
    })
}

impl Module {
    /// `name` is what messages call it.
    pub(crate) fn validate(binary: &[u8], name: String) -> Result<Module, Diagnostic> {
        let invalid =
            |cause| Diagnostic::new(format!("`{name}` is not a valid WASM module: {cause}"));
        if !binary.starts_with(MAGIC) {
            return Err(invalid("it does not start as one".to_string()));
        }
        let types = Validator::new_with_features(FEATURES).validate_all(binary);
        let types = types.map_err(|cause| invalid(cause.to_string()))?;
        let types = types.as_ref();
        let imports = types.core_imports().into_iter().flatten();
        let imports: Vec<_> = imports.map(|(module, item, _)| format!("{module}.{item}")).collect();
        if !imports.is_empty() {
            return Err(Diagnostic::new(format!("`{name}` has imports, and a function gets none"))
                .choices("it imports", imports.iter().map(String::as_str)));
        }
        let exports = types.core_exports().into_iter().flatten();
        let functions = exports.filter_map(|(export, entity)| match entity {
            EntityType::Func(id) => Some((export.into(), types[id].unwrap_func().clone())),
            _ => None,
        });
        Ok(Module { functions: functions.collect(), name })
    }

    /// The name of the export that implements `function`.
    pub(crate) fn export_for(&self, function: &Function) -> Result<String, Diagnostic> {
        let wanted = function.export.as_ref().unwrap_or(&function.name);
        let only = self.functions.first_key_value();
        let only = only.filter(|_| function.export.is_none() && self.functions.len() == 1);
        let Some((export, signature)) = self.functions.get_key_value(&wanted.value).or(only) else {
            let message = format!("`{}` exports no function `{}`", self.name, wanted.value);
            let names = self.functions.keys().map(String::as_str);
            return Err(Diagnostic::error(wanted.span, message).suggest_among(
                &wanted.value,
                "set `export` to one of",
                names,
            ));
        };
        let misfit = |error: Diagnostic| error.or_at(Some(function.source.span));
        fit_numbers(export, signature.params(), "parameter", &function.inputs, "input")
            .map_err(misfit)?;
        fit_numbers(export, signature.results(), "result", &function.outputs, "output")
            .map_err(misfit)?;
        Ok(export.clone())
    }
}

/// A plain numeric export has one number for each port.
fn fit_numbers(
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
