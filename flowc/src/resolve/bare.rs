//! Functions with no definition: a source or a component that a process names directly.

use flowcore::guest::is_component;
use flowcore::limits::{MODULE_BYTES, PORTS};
use flowcore::types::Types;

use super::Resolver;
use crate::definition::{About, Function, Language, Name, Port};
use crate::diagnostic::Diagnostic;
use crate::outline::{Declared, Outline, documentation};
use crate::source::Location;
use crate::span::Span;
use crate::wasm::Module;

impl Resolver<'_, '_> {
    /// Whether a file says what its function takes. A core module does not.
    pub(super) fn is_bare(&mut self, file: &Location) -> bool {
        match Language::of_extension(&file.extension()) {
            Some(Language::Wasm) => {
                self.finder.read(file, MODULE_BYTES).is_ok_and(|bytes| is_component(&bytes))
            }
            language => language.is_some(),
        }
    }

    /// Makes the definition that a bare file stands for. `named_at` is the `source` that names it.
    pub(super) fn bare(&mut self, file: &Location, named_at: Option<Span>) -> Option<Function> {
        let shown = self.finder.shown(file);
        let Some(span) = named_at else {
            let error = Diagnostic::new(format!("`{shown}` is a function, not a flow"));
            self.report
                .diagnostics
                .report(error.help("name it as the `source` of a process in a flow"));
            return None;
        };
        let (language, mut source) = (Language::of_extension(&file.extension())?, String::new());
        let outline = match language {
            Language::Wasm => {
                self.load_module(file, span);
                let Module::Outlined { outline, .. } = &self.modules[&file.place].as_ref()?.module
                else {
                    return None;
                };
                Ok(outline.clone())
            }
            _ => self.source_text(file).map(|text| {
                source = text;
                Outline::of_source(&source, language)
            }),
        };
        let file_name = file.name.rsplit('/').next().unwrap_or(&file.name);
        let stem = file_name.split('.').find(|part| !part.is_empty()).unwrap_or(file_name);
        let function = outline.and_then(|outline| {
            let declared = outline.choose(None, stem, &shown)?;
            let mut function = definition(declared, stem, file_name, span)?;
            function.about.description = documentation(&source, language, &declared.name);
            Ok(function)
        });
        self.report.diagnostics.accept(function.map_err(|error| error.or_at(named_at)))
    }

    /// Reads a source, and lists its functions.
    pub(super) fn outline(
        &mut self,
        file: &Location,
        language: Language,
    ) -> Result<Outline, Diagnostic> {
        Ok(Outline::of_source(&self.source_text(file)?, language))
    }

    fn source_text(&mut self, file: &Location) -> Result<String, Diagnostic> {
        let bytes = self.finder.read_small(file)?;
        self.finder.decode(file, &bytes)
    }
}

fn definition(
    declared: &Declared,
    name: &str,
    source: &str,
    span: Span,
) -> Result<Function, Diagnostic> {
    if !(1..=PORTS).contains(&declared.parameters.len()) {
        let message = format!(
            "the function `{}` needs from 1 to {PORTS} named parameters, which are its inputs",
            declared.name
        );
        return Err(Diagnostic::new(message));
    }
    let port = |name: &str, types: &Types| Port {
        name: name.into(),
        span: Some(span),
        types: types.clone(),
        bytes: name.len() + types.to_string().len(),
        ..Port::default()
    };
    let inputs = declared.parameters.iter().map(|parameter| Port {
        default: parameter.default.first().cloned(),
        ..port(&parameter.name, &parameter.types)
    });
    let named = |value: &str| Name { value: value.into(), span };
    Ok(Function {
        name: named(name),
        about: About { description: String::new(), docs: String::new() },
        source: named(source),
        language: None,
        export: Some(named(&declared.export)),
        inputs: inputs.collect(),
        outputs: vec![port("", &declared.result)],
    })
}
