//! What is different about the files of a library.

use super::{Program, Resolver, Settings, Target};
use crate::definition::Name;
use crate::diagnostic::{Diagnostic, Report};
use crate::source::{Finder, Location};

/// Loads the `definitions` of the library that `settings` names, and all that they use.
pub(crate) fn resolve_library(
    definitions: &[Location],
    finder: &mut Finder,
    settings: Settings,
    report: &mut Report,
) -> Option<Program> {
    let mut resolver = Resolver::new(finder, settings, report);
    for file in definitions {
        let target = resolver.load(file, None);
        resolver.enlist(file, target);
    }
    (!resolver.too_large).then_some(resolver.program)
}

impl Resolver<'_, '_> {
    /// The path of `file` in the library that is being compiled, if it is there.
    pub(super) fn own_path<'l>(&self, file: &'l Location) -> Option<&'l str> {
        let own = self.settings.library?;
        self.finder
            .library_of(file)
            .filter(|(library, _)| library.name == own)
            .map(|(_, path)| path)
    }

    /// Loads the `file` that a process in `from` names as its `source`.
    pub(super) fn follow(
        &mut self,
        source: &Name,
        from: &Location,
        file: &Location,
    ) -> Option<Target> {
        let leaves = self.own_path(from).is_some() && self.own_path(file).is_none();
        if leaves && !source.value.starts_with("lib://") {
            let error =
                Diagnostic::error(source.span, "a compiled library could not find this source");
            self.report.diagnostics.report(error.help(
                "name a file under `src/` by a relative path, or another library by `lib://`",
            ));
            return None;
        }
        let target = self.load(file, Some(source.span));
        self.enlist(file, target);
        target
    }

    fn enlist(&mut self, file: &Location, target: Option<Target>) {
        if let Some((path, target)) = self.own_path(file).zip(target) {
            self.program.members.insert(path.into(), (file.clone(), target));
        }
    }

    /// Gives the module, relative to the `definition`, and its hash, if a compiled library lists
    /// them.
    pub(super) fn listed_module(&self, definition: &Location) -> Option<(String, String)> {
        let (library, path) = self.finder.library_of(definition)?;
        let entry =
            library.manifest.as_ref()?.entries.iter().find(|entry| entry.definition == path)?;
        let (module, up) = (entry.module.as_ref()?, "../".repeat(path.matches('/').count()));
        Some((format!("{up}{}", module.file), module.sha256.clone()))
    }

    /// Names the `module` as `NAME/PATH`, if it lies below a library's folder.
    pub(super) fn origin(&self, module: &Location) -> Option<String> {
        let (library, path) = self.finder.library_of(module)?;
        let sources = library.sources.strip_prefix(&library.folder).ok()?.to_str()?;
        let parts = [&*library.name, sources, path].into_iter().filter(|part| !part.is_empty());
        Some(Vec::from_iter(parts).join("/"))
    }
}
