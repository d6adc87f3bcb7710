//! Built-in and defined functions, in one form.

use std::path::Path;

use flowcore::manifest::Implementation;
use flowcore::signature::{self, Class, Signature};

use super::{Resolver, Target};
use crate::definition::{self, Language, Port};
use crate::diagnostic::Diagnostic;
use crate::source::{Location, Place};

pub(crate) struct Function {
    pub(crate) name: String,
    pub(crate) inputs: Vec<Port>,
    pub(crate) outputs: Vec<Port>,
    /// Whether an unnamed output, the whole object, was declared beside named ones.
    pub(crate) declares_whole: bool,
    pub(crate) implementation: Implementation,
    pub(crate) class: Class,
}

impl Function {
    pub(super) fn builtin(signature: &Signature, implementation: Implementation) -> Function {
        let port = |port: &signature::Port| Port {
            name: port.name.into(),
            types: port.parsed_types(),
            default: port.default_value(),
            ..Port::default()
        };
        Function {
            name: signature.name().into(),
            inputs: signature.inputs.iter().map(port).collect(),
            outputs: signature.outputs.iter().map(port).collect(),
            declares_whole: false,
            implementation,
            class: signature.class,
        }
    }
}

impl Resolver<'_, '_> {
    pub(super) fn function(
        &mut self,
        mut definition: definition::Function,
        file: &Location,
    ) -> Option<Target> {
        let outputs = &mut definition.outputs;
        let unnamed = outputs.iter().position(|port| port.name.is_empty());
        let whole = unnamed.filter(|_| outputs.len() > 1).map(|index| outputs.remove(index));
        let implementation = match definition.source.value.strip_prefix("host://") {
            Some(name) if !name.is_empty() => Implementation::Host(name.into()),
            _ => {
                let module = module_reference(&definition, file, self.settings.prebuilt);
                let module = module.map_err(|error| error.or_at(Some(definition.source.span)));
                let module = self.report.diagnostics.accept(module)?;
                Implementation::Wasm(self.wasm(&module, &definition, file)?)
            }
        };
        self.program.functions.push(Function {
            name: definition.name.value,
            inputs: definition.inputs,
            outputs: definition.outputs,
            declares_whole: whole.is_some(),
            implementation,
            class: Class::Heavy,
        });
        Some(Target::Function(self.program.functions.len() - 1))
    }
}

/// Names the function's WASM module, relative to its definition.
fn module_reference(
    function: &definition::Function,
    file: &Location,
    prebuilt: bool,
) -> Result<String, Diagnostic> {
    let source = &function.source.value;
    let extension = Path::new(source).extension().unwrap_or_default().to_ascii_lowercase();
    let inferred = match extension.to_str() {
        Some("rs") => Some(Language::Rust),
        Some("wasm" | "wat") => Some(Language::Wasm),
        _ => None,
    };
    let built = Path::new(source).with_extension("wasm").to_string_lossy().into_owned();
    let is_remote = matches!(file.place, Place::Remote(_))
        || source.starts_with("http://")
        || source.starts_with("https://");
    match function.language.or(inferred) {
        Some(Language::Wasm) => Ok(source.clone()),
        Some(Language::Rust) if prebuilt => Ok(built),
        Some(Language::Rust) if is_remote => Err(Diagnostic::new("remote Rust source is never built")
            .help(format!("pass `-p` to use `{built}`"))),
        Some(Language::Rust) => Err(Diagnostic::new("flowc does not build Rust functions")
            .help(format!("build `{built}` yourself, and pass `-p` to use it"))),
        None => Err(Diagnostic::new(format!("cannot tell what kind of source `{source}` is"))
            .help("name a `.wasm`, `.wat` or `.rs` file or `host://NAME`, or give the function a `type`")),
    }
}
