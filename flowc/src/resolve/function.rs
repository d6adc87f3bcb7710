//! Built-in and defined functions, in one form.

use std::path::Path;

use flowcore::manifest::{Implementation, Interface, Wasm};
use flowcore::signature::{Class, Signature};
use flowexpr::Expression;

use super::built::module_name;
use super::{Resolver, Target};
use crate::definition::{self, Language, Name, Port};
use crate::diagnostic::Diagnostic;
use crate::source::Location;

pub(crate) struct Function {
    pub(crate) name: String,
    /// What it does, for a model that may call it.
    pub(crate) description: String,
    pub(crate) inputs: Vec<Port>,
    pub(crate) outputs: Vec<Port>,
    /// Whether an unnamed output, the whole object, was declared beside named ones.
    pub(crate) declares_whole: bool,
    pub(crate) implementation: Implementation,
    pub(crate) class: Class,
    /// The parsed form of an `expr`.
    pub(crate) expression: Option<Expression>,
    /// Only a built-in function has a signature.
    pub(crate) signature: Option<&'static Signature>,
}

impl Function {
    pub(super) fn builtin(
        signature: &'static Signature,
        implementation: Implementation,
    ) -> Function {
        Function {
            name: signature.name().into(),
            description: signature.doc.into(),
            inputs: signature.inputs.iter().map(Port::built_in).collect(),
            outputs: signature.outputs.iter().map(Port::built_in).collect(),
            declares_whole: false,
            implementation,
            class: signature.class,
            expression: None,
            signature: Some(signature),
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
            _ => Implementation::Wasm(self.guest(&definition, file)?),
        };
        self.program.functions.push(Function {
            name: definition.name.value,
            description: definition.about.description,
            inputs: definition.inputs,
            outputs: definition.outputs,
            declares_whole: whole.is_some(),
            implementation,
            class: Class::Heavy,
            expression: None,
            signature: None,
        });
        Some(Target::Function(self.program.functions.len() - 1))
    }

    fn guest(&mut self, definition: &definition::Function, file: &Location) -> Option<Wasm> {
        if self.settings.options.skips_modules {
            return self.report.diagnostics.accept(unread(definition));
        }
        let Some((module, sha256)) = self.listed_module(file) else {
            let options = self.settings.options;
            let module = match self.report.diagnostics.accept(language(definition))? {
                Language::Wasm => definition.source.value.clone(),
                language if options.reviews && !options.prebuilt => {
                    self.built_module(definition, language, file)?;
                    return self.report.diagnostics.accept(unread(definition));
                }
                language => self.built_module(definition, language, file)?,
            };
            return self.wasm(&module, definition, file);
        };
        let wasm = self.wasm(&module, definition, file)?;
        if wasm.sha256 != sha256 {
            let message =
                "this function's module is not the one that its library was compiled with";
            let error = Diagnostic::error(definition.source.span, message);
            self.report.diagnostics.report(error.help("compile the library again"));
        }
        Some(wasm)
    }
}

/// Names the module, which need not be there, and guesses its interface from its language.
fn unread(function: &definition::Function) -> Result<Wasm, Diagnostic> {
    let language = language(function)?;
    let interface = match language {
        Language::Wasm => Interface::Numeric,
        Language::Rust => Interface::MessagePack1,
        Language::Python | Language::JavaScript => Interface::Script1,
    };
    let (module, export) =
        (module_name(&function.source.value, language), function.name.value.clone());
    Ok(Wasm { module, sha256: String::new(), export, interface, library: None })
}

fn language(function: &definition::Function) -> Result<Language, Diagnostic> {
    let Name { value: source, span } = &function.source;
    let extension = Path::new(source).extension().unwrap_or_default().to_ascii_lowercase();
    let inferred = extension.to_str().and_then(Language::of_extension);
    function.language.or(inferred).ok_or_else(|| {
        Diagnostic::error(*span, format!("cannot tell what kind of source `{source}` is")).help(
            "name a `.py`, `.js`, `.rs`, `.wasm` or `.wat` file or `host://NAME`, or give the function a `type`",
        )
    })
}
