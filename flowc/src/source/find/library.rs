//! Finding libraries: compiled ones, their sources, and plain folders of definitions.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use flowcore::manifest::FILE_NAME;

use super::Finder;
use super::builtin::{self, LIBRARY};
use crate::diagnostic::{Diagnostic, nearest};
use crate::disk::unreadable;
use crate::library_format::{DEFINITION, Header, Manifest, SOURCES, stays_below};
use crate::limits::DEFINITION_BYTES;
use crate::source::{Entry, Files, Location, Place};

pub(crate) struct Library {
    pub(crate) name: String,
    pub(crate) folder: PathBuf,
    /// What `lib://NAME` stands for: the folder, or else the `src` in it.
    pub(crate) sources: PathBuf,
    /// The library's manifest, if it is compiled.
    pub(crate) manifest: Option<Manifest>,
}

impl Library {
    /// The text that the names of the library's files start with.
    pub(crate) fn prefix(&self) -> String {
        format!("lib://{}/", self.name)
    }
}

/// The library's folder, if `path` is one or its definition.
pub(crate) fn library_folder(path: &Path, files: &dyn Files) -> Option<PathBuf> {
    let candidates = [path.join(DEFINITION), path.into()];
    let is_definition =
        |file: &PathBuf| file.ends_with(DEFINITION) && matches!(files.entry(file), Ok(Entry::File));
    let folder = candidates.into_iter().find(is_definition)?.with_file_name(".");
    files.canonical(&folder).ok()
}

impl Finder<'_> {
    /// Makes `name` mean the library whose sources are in `folder`, whatever is installed.
    pub(crate) fn add_sources(&mut self, name: &str, folder: &Path) -> Rc<Library> {
        self.add(Library {
            name: name.into(),
            folder: folder.into(),
            sources: folder.join(SOURCES),
            manifest: None,
        })
    }

    pub(super) fn in_library(
        &mut self,
        reference: &str,
        name: &str,
        path: &str,
        advise: bool,
    ) -> Result<Location, Diagnostic> {
        let path = path.trim_start_matches('/');
        if name.is_empty() || !stays_below(Path::new(name).join(path)) {
            return Err(Diagnostic::new(format!("`{reference}` is not inside a library"))
                .help("write `lib://NAME/PATH`, with no `..`"));
        }
        let built_in = format!("{name}/{path}");
        let library = self.library(name, advise).map_err(|error| {
            let exists = builtin::library(reference, &built_in, None).is_ok();
            error.suggest(exists.then(|| format!("lib://{LIBRARY}/{built_in}")).as_deref())
        })?;
        let path = library.sources.join(path);
        let found = self.local_definition(&path, Some(reference))?;
        found.ok_or_else(|| self.not_found(reference, &path, advise))
    }

    /// Finds the library called `name`. `advise` asks for a search for near names.
    pub(crate) fn library(&mut self, name: &str, advise: bool) -> Result<Rc<Library>, Diagnostic> {
        if let Some(known) = self.libraries.get(name) {
            return Ok(known.clone());
        }
        let found = self.library_dirs.iter().find_map(|dir| {
            let itself = (self.declared_name(dir).as_deref() == Some(name)).then(|| dir.clone());
            itself.or_else(|| Some(dir.join(name)).filter(|folder| self.is(Entry::Folder, folder)))
        });
        let Some(folder) = found else {
            let names = if advise { self.library_names() } else { Vec::new() };
            let names = [LIBRARY].into_iter().chain(names.iter().map(String::as_str));
            let error = Diagnostic::new(format!("cannot find the library `{name}`"));
            return Err(match nearest(name, names) {
                None => error.help("name the folder that holds it with `-L DIR` or FLOW_LIB_PATH"),
                near => error.suggest(near),
            });
        };
        if self.is(Entry::File, &folder.join(DEFINITION))
            && self.is(Entry::Folder, &folder.join(SOURCES))
        {
            return Ok(self.add_sources(name, &folder));
        }
        let path = folder.join(FILE_NAME);
        let manifest = self.contents(&path).map_or(Ok(None), |json| Manifest::parse(&json));
        let manifest = manifest.map_err(|cause| unreadable(self.short(&path).display(), cause))?;
        Ok(self.add(Library { name: name.into(), sources: folder.clone(), folder, manifest }))
    }

    /// The sorted names of the libraries that have a manifest or a `lib.toml`.
    pub(crate) fn library_names(&self) -> Vec<String> {
        let mut names = Vec::new();
        for dir in self.library_dirs {
            let inside = self.files.list(dir).into_iter();
            names.extend(inside.filter(|name| self.declared_name(&dir.join(name)).is_some()));
            names.extend(self.declared_name(dir));
        }
        names.sort();
        names.dedup();
        names
    }

    /// The library that `file` was found in, and its path there.
    pub(crate) fn library_of<'l>(&self, file: &'l Location) -> Option<(Rc<Library>, &'l str)> {
        let (name, path) = file.name.strip_prefix("lib://")?.split_once('/')?;
        let (library, Place::Local(real)) = (self.libraries.get(name)?, &file.place) else {
            return None;
        };
        // A name that `..` led out of one library may look like that of another.
        let is_there = self.files.canonical(&library.sources.join(path)).ok()?
            == self.files.canonical(real).ok()?;
        is_there.then(|| (library.clone(), path))
    }

    fn add(&mut self, library: Library) -> Rc<Library> {
        self.libraries.entry(library.name.clone()).or_insert(Rc::new(library)).clone()
    }

    /// What the library in `folder` calls itself, if there is one.
    fn declared_name(&self, folder: &Path) -> Option<String> {
        if let Some(bytes) = self.contents(&folder.join(DEFINITION)) {
            let decoded =
                flowcore::text::decode_as(&bytes, flowcore::text::Encoding::Guess).ok()?;
            let table: toml::Table = decoded.text.parse().ok()?;
            let own = || Some(self.files.canonical(folder).ok()?.file_name()?.to_str()?.into());
            return table.get("name").and_then(|name| Some(name.as_str()?.into())).or_else(own);
        }
        let header: Header =
            serde_json::from_slice(&self.contents(&folder.join(FILE_NAME))?).ok()?;
        Some(header.library.name)
    }

    pub(super) fn is(&self, entry: Entry, path: &Path) -> bool {
        self.files.entry(path).is_ok_and(|real| real == entry)
    }

    pub(super) fn contents(&self, path: &Path) -> Option<Vec<u8>> {
        self.is(Entry::File, path).then(|| self.files.read(path, DEFINITION_BYTES).ok())?
    }
}
