//! Checks that a WASM module is valid, and that an export of it fits a function's definition.

mod component;
mod interface;
mod numeric;

use std::collections::BTreeMap;

use flowcore::guest::{MEMORY, WASI_MODULE, is_component, split_script};
use flowcore::manifest::Interface;
use wasmparser::types::{EntityType, Types};
use wasmparser::{FuncType, Validator, WasmFeatures};
use wast::parser::ParseBuffer;

use crate::definition::Function;
use crate::diagnostic::Diagnostic;
use crate::outline::Outline;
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

/// A valid module or component that imports nothing but WASI.
pub(crate) enum Module {
    Core(CoreModule),
    /// A component or a script, whose functions say what they take.
    Outlined {
        name: String,
        interface: Interface,
        outline: Outline,
    },
}

pub(crate) struct CoreModule {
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
        // A script's interpreter is large and is not the author's, so only `flowr` validates it.
        if let Some(script) = split_script(binary) {
            let outline = serde_json::from_slice(script.outline)
                .map_err(|cause| invalid(cause.to_string()))?;
            return Ok(Module::Outlined { name, interface: Interface::Script1, outline });
        }
        let features =
            if is_component(binary) { FEATURES | WasmFeatures::COMPONENT_MODEL } else { FEATURES };
        let validate = |features| Validator::new_with_features(features).validate_all(binary);
        let types = validate(features).map_err(|cause| match validate(WasmFeatures::all()) {
            Ok(_) => Diagnostic::new(format!("`{name}` uses a feature that flowr lacks: {cause}"))
                .help(match is_component(binary) {
                    true => "build it with nothing async, and no garbage collection, exceptions or threads",
                    false => "build it with no garbage collection, exceptions or threads",
                }),
            Err(_) => invalid(cause.to_string()),
        })?;
        if is_component(binary) {
            let outline = component::outline(binary, &types, &name)?;
            return Ok(Module::Outlined { name, interface: Interface::Component, outline });
        }
        CoreModule::new(&types, name).map(Module::Core)
    }

    /// How to call `function`, and the full name of the export that implements it.
    pub(crate) fn entry_for(&self, function: &Function) -> Result<(Interface, String), Diagnostic> {
        match self {
            Module::Core(module) => module.entry_for(function),
            Module::Outlined { name, interface, outline } => {
                Ok((*interface, outline.implementing(function, name)?.export.clone()))
            }
        }
    }
}

/// Fails if there are any `imports`, which are those that are not of WASI.
fn refuse_imports(imports: &[String], name: &str) -> Result<(), Diagnostic> {
    if imports.is_empty() {
        return Ok(());
    }
    Err(Diagnostic::new(format!("`{name}` has imports, and a function gets only those of WASI"))
        .choices("it imports", imports.iter().map(String::as_str)))
}

impl CoreModule {
    fn new(types: &Types, name: String) -> Result<CoreModule, Diagnostic> {
        let types = types.as_ref();
        let imports = types.core_imports().into_iter().flatten();
        let foreign =
            imports.filter(|import| !matches!(import, (WASI_MODULE, _, EntityType::Func(_))));
        refuse_imports(
            &Vec::from_iter(foreign.map(|(module, item, _)| format!("{module}.{item}"))),
            &name,
        )?;
        let exports = types.core_exports().into_iter().flatten();
        let functions = exports.filter_map(|(export, entity)| match entity {
            EntityType::Func(id) => Some((export.into(), types[id].unwrap_func().clone())),
            _ => None,
        });
        let has_buffer_memory = types.core_exports().into_iter().flatten().any(
            |export| matches!(export, (MEMORY, EntityType::Memory(memory)) if !memory.memory64),
        );
        Ok(CoreModule { functions: functions.collect(), has_buffer_memory, name })
    }
}
