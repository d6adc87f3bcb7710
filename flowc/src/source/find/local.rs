//! Looking in folders.

use std::path::{Path, PathBuf};

use super::builtin::nearest_builtin;
use super::{EXTENSIONS, Finder, suffixes, unreadable};
use crate::diagnostic::{Diagnostic, nearest};
use crate::rust::is_cargo_manifest;
use crate::source::location::{extension, tidy_name};
use crate::source::{Entry, Location, Place};

impl Finder<'_> {
    pub(super) fn local_root(&self, flow: &Path) -> Result<Location, Diagnostic> {
        let found = self.local_definition(flow, None)?;
        found.ok_or_else(|| self.not_found(&flow.to_string_lossy(), flow, true))
    }

    /// The file that the flow in this folder starts from, if it holds one.
    pub(crate) fn root_in(&self, folder: &Path) -> Result<Option<PathBuf>, Diagnostic> {
        let name = folder.file_name().unwrap_or_default().to_string_lossy();
        for file in suffixes(&name).filter_map(|it| Some(folder.join(it.strip_prefix('/')?))) {
            if self.local_file(&file, None)?.is_some_and(|found| !self.is_cargo_manifest(&found)) {
                return Ok(Some(file));
            }
        }
        Ok(None)
    }

    pub(super) fn local_definition(
        &self,
        path: &Path,
        name: Option<&str>,
    ) -> Result<Option<Location>, Diagnostic> {
        let path: PathBuf = path.components().collect();
        let real = self.files.canonical(&path).unwrap_or_default();
        let own_name = path.file_name().or(real.file_name()).unwrap_or_default();
        for suffix in suffixes(&own_name.to_string_lossy()).filter(|_| path != Path::new("")) {
            let mut candidate = path.clone().into_os_string();
            candidate.push(&suffix);
            let name = name.map(|name| tidy_name(&format!("{name}{suffix}")));
            if let Some(found) = self.local_file(Path::new(&candidate), name)?
                && (suffix.is_empty() || !self.is_cargo_manifest(&found))
            {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    pub(super) fn is_cargo_manifest(&self, file: &Location) -> bool {
        let Place::Local(path) = &file.place else { return false };
        is_cargo_manifest(&file.name, || self.contents(path))
    }

    /// The file at `path`, if there is one. An absolute reference comes with no `name`.
    pub(super) fn local_file(
        &self,
        path: &Path,
        name: Option<String>,
    ) -> Result<Option<Location>, Diagnostic> {
        let failed = |cause| unreadable(self.short(path).display(), cause);
        let (Entry::File, Some(file_name)) =
            (self.files.entry(path).map_err(failed)?, path.file_name())
        else {
            return Ok(None);
        };
        let path = self.files.canonical(folder_of(path)).map_err(failed)?.join(file_name);
        let name = name.unwrap_or_else(|| {
            let within = self.root_dir.as_ref().and_then(|root| slashed_below(root, &path));
            within.unwrap_or_else(|| file_name.to_string_lossy().into())
        });
        Ok(Some(Location { place: Place::Local(path), name }))
    }

    pub(super) fn not_found(&self, reference: &str, path: &Path, advise: bool) -> Diagnostic {
        if self.is(Entry::Folder, path) {
            return Diagnostic::new(format!(
                "the folder `{reference}` holds no flow to start from"
            ))
            .help("add a `root.toml`, or name a file in it");
        }
        let error = Diagnostic::new(format!("cannot find `{reference}`"));
        if !advise {
            return error;
        }
        let reference = reference.trim_end_matches('/');
        let (folder, word) = reference.split_at(reference.rfind('/').map_or(0, |slash| slash + 1));
        let is_definition = |name: &str| EXTENSIONS.contains(&&*extension(name));
        let names = self.files.list(folder_of(path));
        let names = names.iter().filter_map(|name| match name.rsplit_once('.') {
            Some((stem, _)) if is_definition(name) => {
                Some(if is_definition(word) { name.as_str() } else { stem })
            }
            Some(_) => None,
            None => Some(name.as_str()),
        });
        let near = nearest(word, names).filter(|near| *near != word);
        let near = near.map(|near| format!("{folder}{near}"));
        let builtin = || self.root_dir.as_ref().and_then(|_| nearest_builtin(reference));
        error.suggest(near.or_else(builtin).as_deref())
    }

    /// The path from `folder` down to `file`, if it really lies there.
    pub(crate) fn path_below(&self, folder: &Path, file: &Location) -> Option<String> {
        let Place::Local(path) = &file.place else { return None };
        let folder = self.files.canonical(&Path::new(".").join(folder)).ok()?;
        slashed_below(&folder, &self.files.canonical(path).ok()?)
    }

    /// Whether the file at `path` is one of the flow's own.
    pub(crate) fn has_read(&self, path: &Path) -> bool {
        let Ok(real) = self.files.canonical(path) else { return false };
        self.read.iter().any(|read| self.files.canonical(read).is_ok_and(|read| read == real))
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."))
}

fn slashed_below(folder: &Path, path: &Path) -> Option<String> {
    let parts = path.strip_prefix(folder).ok()?.iter().map(|part| part.to_str());
    Some(parts.collect::<Option<Vec<_>>>()?.join("/"))
}
