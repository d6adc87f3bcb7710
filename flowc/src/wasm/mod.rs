//! Checks that a WASM module is valid, and that an export of it fits a function's definition.

mod interface;
mod numeric;

use std::collections::BTreeMap;

use flowcore::guest::MEMORY;
use wasmparser::types::EntityType;
use wasmparser::{FuncType, Parser, Validator, WasmFeatures};
use wast::parser::ParseBuffer;

use crate::diagnostic::Diagnostic;
use crate::span::FileId;

/// How every binary module starts.
pub(crate) const MAGIC: &[u8] = b"\0asm";

/// The WASM features that a module may use. The runner has no garbage collector
/// and shares no memory.
const FEATURES: WasmFeatures = WasmFeatures::WASM3
    .difference(WasmFeatures::GC)
    .difference(WasmFeatures::GC_TYPES)
    .difference(WasmFeatures::EXCEPTIONS)
    .difference(WasmFeatures::THREADS);

/// A valid module that imports nothing.
pub(crate) struct Module {
    name: String,
    functions: BTreeMap<String, FuncType>,
    /// Whether it exports the memory that an interface with buffers needs.
    has_buffer_memory: bool,
}

/// Translates a module from the text format to the binary one.
pub(crate) fn assemble(file: FileId, text: &str) -> Result<Vec<u8>, Diagnostic> {
    let binary = ParseBuffer::new(text)
        .and_then(|buffer| wast::parser::parse::<wast::Wat>(&buffer)?.encode());
    binary.map_err(|error| {
        let at = error.span().offset();
        Diagnostic::error(file.span(at..at), format!("invalid WASM text: {}", error.message()))
    })
}

impl Module {
    /// Validates a binary module. `name` is what messages call it.
    pub(crate) fn validate(binary: &[u8], name: String) -> Result<Module, Diagnostic> {
        let invalid =
            |cause| Diagnostic::new(format!("`{name}` is not a valid WASM module: {cause}"));
        if !binary.starts_with(MAGIC) {
            return Err(invalid("it does not start as one".to_string()));
        }
        if Parser::is_component(binary) {
            return Err(Diagnostic::new(format!(
                "`{name}` is a component, not a core WASM module"
            )));
        }
        let validate = |features| Validator::new_with_features(features).validate_all(binary);
        let types = validate(FEATURES).map_err(|cause| match validate(WasmFeatures::all()) {
            Ok(_) => Diagnostic::new(format!("`{name}` uses a feature that flowr lacks: {cause}"))
                .help("build it with no garbage collection, exceptions or threads"),
            Err(_) => invalid(cause.to_string()),
        })?;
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
        let has_buffer_memory = types.core_exports().into_iter().flatten().any(
            |export| matches!(export, (MEMORY, EntityType::Memory(memory)) if !memory.memory64),
        );
        Ok(Module { functions: functions.collect(), has_buffer_memory, name })
    }
}
