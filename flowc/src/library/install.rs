//! Puts a compiled library in its place, in one step.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::{fs, io};

use flowcore::manifest::FILE_NAME;

use crate::diagnostic::Diagnostic;
use crate::disk::{make_parent, unreadable, unwritable, update};
use crate::library_format::Manifest;

pub(crate) struct Output {
    pub(super) destination: PathBuf,
    /// The bytes of each file by its path, the manifest included.
    pub(super) contents: BTreeMap<String, Vec<u8>>,
}

impl Output {
    /// Installs the library, and gives its manifest's path.
    pub(crate) fn write(&self) -> Result<PathBuf, Diagnostic> {
        let failed = |cause| unwritable(&self.destination, cause);
        // A link is followed, not replaced.
        let place =
            fs::canonicalize(&self.destination).unwrap_or_else(|_| self.destination.clone());
        let mut staging = make_parent(&place).and_then(tempfile::tempdir_in).map_err(failed)?;
        let draft = staging.path().join("new");
        for (path, bytes) in &self.contents {
            update(&draft.join(path), bytes)?;
        }
        // This replaces nothing but an empty folder.
        if let Err(cause) = fs::rename(&draft, &place) {
            if !place.exists() {
                return Err(failed(cause));
            }
            self.check_replaceable()?;
            exchange(&draft, &place)
                .or_else(|_| {
                    let old = staging.path().join("old");
                    fs::rename(&place, &old)?;
                    fs::rename(&draft, &place)
                        .inspect_err(|_| staging.disable_cleanup(fs::rename(&old, &place).is_err()))
                })
                .map_err(failed)?;
        }
        Ok(self.destination.join(FILE_NAME))
    }

    /// Only what `flowc` wrote for this same library may be deleted.
    fn check_replaceable(&self) -> Result<(), Diagnostic> {
        let refusal = |fault: String| {
            Diagnostic::new(format!("will not replace `{}`: {fault}", self.destination.display()))
                .help("name a new or empty folder with `-o DIR`")
        };
        let path = self.destination.join(FILE_NAME);
        let json = path
            .is_file()
            .then(|| fs::read(&path))
            .transpose()
            .map_err(|cause| unreadable(path.display(), cause))?;
        let old = json.map_or(Ok(None), |json| Manifest::parse(&json));
        let old = old.map_err(|_| {
            refusal("this flowc cannot read its manifest, so remove it yourself".into())
        })?;
        let old = old.ok_or_else(|| refusal("it is not a compiled library".into()))?;
        let new = Manifest::parse(&self.contents[FILE_NAME]).ok().flatten();
        if new.is_none_or(|new| new.library.name != old.library.name) {
            return Err(refusal(format!("it is the library `{}`", old.library.name)));
        }
        let known =
            old.files.iter().map(|file| self.destination.join(file)).chain([path]).collect();
        match unknown_file(&self.destination, &known) {
            Ok(None) => Ok(()),
            Ok(Some(file)) => {
                Err(refusal(format!("`{}` is not a part of the library", file.display())))
            }
            Err(cause) => Err(unreadable(self.destination.display(), cause)),
        }
    }
}

/// A file below `folder` that is not `known`.
fn unknown_file(folder: &Path, known: &HashSet<PathBuf>) -> io::Result<Option<PathBuf>> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let found = if entry.file_type()?.is_dir() {
            unknown_file(&entry.path(), known)?
        } else {
            Some(entry.path()).filter(|file| !known.contains(file))
        };
        if found.is_some() {
            return Ok(found);
        }
    }
    Ok(None)
}

#[cfg(any(target_os = "linux", target_os = "macos"))]
fn exchange(one: &Path, other: &Path) -> io::Result<()> {
    use rustix::fs::{CWD, RenameFlags, renameat_with};
    Ok(renameat_with(CWD, one, CWD, other, RenameFlags::EXCHANGE)?)
}

#[cfg(not(any(target_os = "linux", target_os = "macos")))]
fn exchange(_: &Path, _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
