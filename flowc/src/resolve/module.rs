//! Loads WASM modules, and decides what the manifest calls them.

use std::collections::BTreeMap;
use std::path::Path;

use flowcore::limits::MODULE_BYTES;
use flowcore::manifest::Wasm;

use super::Resolver;
use crate::definition::Function;
use crate::diagnostic::Diagnostic;
use crate::disk::sha256;
use crate::source::Location;
use crate::span::Span;
use crate::wasm::{self, Module};

/// Modules to write beside the manifest, by their path from its folder.
pub(crate) type Copies = BTreeMap<String, Vec<u8>>;

/// A valid module, and how the manifest refers to it.
pub(super) struct Loaded {
    pub(super) module: Module,
    path: String,
    sha256: String,
    library: Option<String>,
}

impl Resolver<'_, '_> {
    /// Finds the export that implements `function`, which is defined in the file `from`.
    pub(super) fn wasm(
        &mut self,
        reference: &str,
        function: &Function,
        from: &Location,
    ) -> Option<Wasm> {
        let at_source = |error: Diagnostic| error.or_at(Some(function.source.span));
        let file = self.finder.file(reference, from, MODULE_BYTES).map_err(at_source);
        let file = self.report.diagnostics.accept(file)?;
        self.load_module(&file, function.source.span);
        let loaded = self.modules[&file.place].as_ref()?;
        let entry = loaded.module.entry_for(function).map_err(at_source);
        let (interface, export) = self.report.diagnostics.accept(entry)?;
        Some(Wasm {
            module: loaded.path.clone(),
            sha256: loaded.sha256.clone(),
            export,
            interface,
            library: loaded.library.clone(),
        })
    }

    /// Puts a module in `modules`, unless it is there already.
    pub(super) fn load_module(&mut self, file: &Location, named_at: Span) {
        if !self.modules.contains_key(&file.place) {
            let loaded = self.module(file).map_err(|error| error.or_at(Some(named_at)));
            self.modules.insert(file.place.clone(), self.report.diagnostics.accept(loaded));
        }
    }

    fn module(&mut self, file: &Location) -> Result<Loaded, Diagnostic> {
        let bytes = self.finder.read(file, MODULE_BYTES)?;
        let shown = self.finder.shown(file);
        let is_binary = bytes.starts_with(wasm::MAGIC) || file.extension() == "wasm";
        let module = if is_binary {
            Module::validate(&bytes, shown)?
        } else {
            let sources = &mut self.report.sources;
            let id =
                sources.add(file.name.clone(), shown.clone(), self.finder.decode(file, &bytes)?);
            Module::validate(&wasm::assemble(id, sources.file(id).text())?, shown)?
        };
        let sha256 = sha256(&bytes);
        let library = self.origin(file);
        // A library may be replaced at any time, so a flow always keeps its own copy.
        let may_stay = library.is_none() && self.settings.library.is_none();
        let in_place = self.finder.path_below(self.settings.output_dir, file).filter(|_| may_stay);
        let path = in_place.unwrap_or_else(|| {
            let path = self
                .own_path(file)
                .map_or_else(|| copy_name(file, &sha256, is_binary), String::from);
            self.program.copies.insert(path.clone(), bytes);
            path
        });
        Ok(Loaded { module, path, sha256, library })
    }
}

fn copy_name(file: &Location, sha256: &str, is_binary: bool) -> String {
    let stem = Path::new(&file.name).file_stem().unwrap_or_default().to_string_lossy();
    let portable = |c: &char| c.is_ascii_alphanumeric() || "-_".contains(*c);
    let stem: String = stem.chars().filter(portable).take(64).collect();
    format!("modules/{stem}-{}.{}", &sha256[..16], if is_binary { "wasm" } else { "wat" })
}
