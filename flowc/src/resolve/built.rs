//! From a source in Rust, Python or JavaScript to its module.

use std::path::Path;

use flowcore::limits::MODULE_BYTES;

use super::Resolver;
use crate::build::key;
use crate::definition::{Function, Language};
use crate::diagnostic::Diagnostic;
use crate::source::{Location, Place};
use crate::{rust, script};

/// The module that is built beside a source. A script's keeps the extension, so that `f.py` and
/// `f.js` may lie in one folder.
pub(super) fn module_name(source: &str, language: Language) -> String {
    match language {
        Language::Wasm => source.into(),
        Language::Rust => Path::new(source).with_extension("wasm").to_string_lossy().into(),
        Language::Python | Language::JavaScript => format!("{source}.wasm"),
    }
}

impl Resolver<'_, '_> {
    /// Builds the module if need be, and names it as the file `from` names the function's source.
    pub(super) fn built_module(
        &mut self,
        function: &Function,
        language: Language,
        from: &Location,
    ) -> Option<String> {
        let module = module_name(&function.source.value, language);
        if self.settings.options.prebuilt {
            return Some(module);
        }
        let built = self.build(function, language, &module, from);
        self.report
            .diagnostics
            .accept(built.map_err(|error| error.or_at(Some(function.source.span))))?
    }

    /// Builds a source once. Gives `None` for a source whose fault has been reported.
    fn build(
        &mut self,
        function: &Function,
        language: Language,
        module: &str,
        from: &Location,
    ) -> Result<Option<String>, Diagnostic> {
        let source = &function.source;
        let use_module = || format!("pass `-p` to use `{module}`");
        let remote = || {
            Diagnostic::new(format!("remote {} source is never built", language.name()))
                .help(use_module())
        };
        let is_url = ["http://", "https://"].iter().any(|start| source.value.starts_with(start));
        let (Place::Local(definition), false) = (&from.place, is_url) else { return Err(remote()) };
        let file = self.finder.file(&source.value, from, MODULE_BYTES).map_err(|error| {
            let is_there = self.finder.file(module, from, MODULE_BYTES).is_ok();
            if is_there { error.help(use_module()) } else { error }
        })?;
        let Place::Local(path) = &file.place else { return Err(remote()) };
        if language == Language::Rust && file.extension() != "rs" {
            return Err(Diagnostic::new("the source of a Rust function must be an `.rs` file"));
        }
        let (shown, is_bare) = (self.finder.shown(&file), file.place == from.place);
        let outline = match language != Language::Rust || is_bare {
            true => Some(self.outline(&file, language)?),
            false => None,
        };
        let declared =
            outline.as_ref().map(|outline| outline.implementing(function, &shown)).transpose()?;
        let options = self.settings.options;
        let apart = options.module_dir.as_ref().map(|folder| folder.join(key(&[path]) + ".wasm"));
        let module = apart.as_ref().map_or(module.into(), |path| path.display().to_string());
        if options.reviews {
            return Ok(Some(module));
        }
        if let Some(known) = self.built.get(&file.place) {
            return Ok(known.then_some(module));
        }
        let shows_progress = options.shows_progress;
        let target = apart.unwrap_or_else(|| match language {
            Language::Rust => path.with_extension("wasm"),
            _ => path.with_added_extension("wasm"),
        });
        let outcome = match outline.as_ref().filter(|_| language != Language::Rust) {
            Some(outline) => {
                script::Build { language, source: path, outline, shown: &shown, shows_progress }
                    .run(&target)
                    .map(|()| String::new())
            }
            None => {
                let unexported = declared.filter(|it| !it.is_exported).map(|it| &*it.name);
                rust::Build {
                    source: path,
                    definition,
                    shown: &shown,
                    shows_progress,
                    module: &target,
                    is_bare,
                    unexported,
                }
                .run()
            }
        };
        self.built.insert(file.place.clone(), outcome.is_ok());
        let warnings = outcome?;
        if !warnings.is_empty() {
            let warning = Diagnostic::warning(source.span, format!("Rust warns about `{shown}`"));
            self.report.diagnostics.report(warning.quoting(warnings));
        }
        Ok(Some(module))
    }
}
