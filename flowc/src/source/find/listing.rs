//! What is in a library.

use std::path::{Path, PathBuf};

use super::{EXTENSIONS, Finder, Found, Library};
use crate::definition::is_definition;
use crate::diagnostic::Report;
use crate::source::{Entry, Location};

impl Finder<'_> {
    /// A library's functions and flows, and the files that are too faulty to tell.
    pub(crate) fn definitions_in(&mut self, library: &Library) -> Vec<Location> {
        let mut files = self.files_in(library);
        files.retain(|file| {
            EXTENSIONS.contains(&&*file.extension())
                && !self.is_cargo_manifest(file)
                && self
                    .parse(file, &mut Report::default())
                    .map_or(true, |tree| is_definition(&tree))
        });
        files
    }

    /// A library's Markdown files, and the `README` and `LICENSE` beside its sources, by their paths.
    pub(crate) fn docs_in(&self, library: &Library) -> Vec<(String, Location)> {
        let beside = self.files.list(&library.folder).into_iter();
        let beside =
            beside.filter(|name| name.starts_with("README") || name.starts_with("LICENSE"));
        let beside = beside.filter_map(|name| {
            Some((name.clone(), self.local_file(&library.folder.join(name), None).ok()??))
        });
        let pages = self.files_in(library).into_iter().filter(|file| file.extension() == "md");
        beside.chain(pages.map(|file| (file.name[library.prefix().len()..].into(), file))).collect()
    }

    /// The shortest `source` that finds a library's `file`.
    pub(crate) fn shortest_source(&mut self, file: &Location) -> String {
        let folder = file.name.rsplit_once('/').map(|(folder, _)| folder);
        let folder = folder.filter(|folder| folder.matches('/').count() > 2);
        let stem = file.name.rsplit_once('.').map(|(stem, _)| stem);
        let finds_it = |source: &&str| matches!(self.definition(source, None, false), Ok(Found::Definition(found)) if found.place == file.place);
        [folder, stem].into_iter().flatten().find(finds_it).unwrap_or(&file.name).into()
    }

    fn files_in(&self, library: &Library) -> Vec<Location> {
        let mut found = Vec::new();
        self.walk(&library.sources, &library.prefix(), &mut Vec::new(), &mut found);
        found
    }

    /// Adds the files below `folder` to `found`. `above` holds the folders on the way here, to which
    /// a link may lead back.
    fn walk(
        &self,
        folder: &Path,
        prefix: &str,
        above: &mut Vec<PathBuf>,
        found: &mut Vec<Location>,
    ) {
        let Ok(real) = self.files.canonical(folder) else { return };
        let is_cargos_output = self.is(Entry::File, &folder.join("CACHEDIR.TAG"));
        if is_cargos_output || above.contains(&real) {
            return;
        }
        above.push(real);
        let mut names = self.files.list(folder);
        names.dedup();
        for name in names.iter().filter(|name| !name.starts_with('.') && *name != "node_modules") {
            let (path, name) = (folder.join(name), format!("{prefix}{name}"));
            if self.is(Entry::Folder, &path) {
                self.walk(&path, &format!("{name}/"), above, found);
            } else {
                found.extend(self.local_file(&path, Some(name)).ok().flatten());
            }
        }
        above.pop();
    }
}
