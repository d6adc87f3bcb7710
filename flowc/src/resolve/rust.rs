//! From a Rust source to its module.

use std::path::Path;

use flowcore::limits::MODULE_BYTES;

use super::Resolver;
use crate::definition::Name;
use crate::diagnostic::Diagnostic;
use crate::rust::{Build, key};
use crate::source::{Location, Place};

impl Resolver<'_, '_> {
    /// Builds the module if need be, and names it as the file `from` names its `source`.
    pub(super) fn rust(&mut self, source: &Name, from: &Location) -> Option<String> {
        let module = Path::new(&source.value).with_extension("wasm").to_string_lossy().into_owned();
        if self.settings.options.prebuilt {
            return Some(module);
        }
        let built =
            self.build(source, &module, from).map_err(|error| error.or_at(Some(source.span)));
        self.report.diagnostics.accept(built)?
    }

    /// Builds a Rust source once. Gives `None` for a source whose fault has been reported.
    fn build(
        &mut self,
        source: &Name,
        module: &str,
        from: &Location,
    ) -> Result<Option<String>, Diagnostic> {
        let use_module = || format!("pass `-p` to use `{module}`");
        let remote = || Diagnostic::new("remote Rust source is never built").help(use_module());
        let is_url = ["http://", "https://"].iter().any(|start| source.value.starts_with(start));
        let (Place::Local(definition), false) = (&from.place, is_url) else { return Err(remote()) };
        let file = self.finder.file(&source.value, from, MODULE_BYTES).map_err(|error| {
            let is_there = self.finder.file(module, from, MODULE_BYTES).is_ok();
            if is_there { error.help(use_module()) } else { error }
        })?;
        let Place::Local(path) = &file.place else { return Err(remote()) };
        if file.extension() != "rs" {
            return Err(Diagnostic::new("the source of a Rust function must be an `.rs` file"));
        }
        let options = self.settings.options;
        let apart = options.module_dir.as_ref().map(|folder| folder.join(key(&[path]) + ".wasm"));
        let module = apart.as_ref().map_or(module.into(), |path| path.display().to_string());
        if options.reviews {
            return Ok(Some(module));
        }
        if let Some(known) = self.built.get(&file.place) {
            return Ok(known.then_some(module));
        }
        let shown = self.finder.shown(&file);
        let shows_progress = options.shows_progress;
        let target = apart.unwrap_or_else(|| path.with_extension("wasm"));
        let outcome =
            Build { source: path, definition, shown: &shown, shows_progress, module: &target }
                .run();
        self.built.insert(file.place.clone(), outcome.is_ok());
        let warnings = outcome?;
        if !warnings.is_empty() {
            let warning = Diagnostic::warning(source.span, format!("Rust warns about `{shown}`"));
            self.report.diagnostics.report(warning.quoting(warnings));
        }
        Ok(Some(module))
    }
}
