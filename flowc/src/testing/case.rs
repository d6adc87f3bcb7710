//! Finds tests, and reads their files.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::diagnostic::Diagnostic;
use crate::disk::unreadable;
use crate::source::{Disk, library_folder};

pub(super) const ARGS: &str = "test.args";
pub(super) const STDIN: &str = "test.stdin";
pub(super) const TRACE: &str = "test.trace";
pub(super) const STDOUT: &str = "expected.stdout";
pub(super) const UNORDERED: &str = "expected_unordered.stdout";
pub(super) const STATUS: &str = "expected.status";
pub(super) const MESSAGE: &str = "expected.message";
pub(super) const FILES: &str = "expected.files";

pub(super) struct Case {
    pub(super) folder: PathBuf,
}

/// Finds the tests below `folders`, sorted by name. Links to folders are not followed.
pub(super) fn find(folders: &[PathBuf]) -> Result<Vec<Case>, Diagnostic> {
    let (mut cases, mut seen) = (Vec::new(), HashSet::new());
    let mut pending: Vec<_> = folders.iter().rev().cloned().collect();
    while let Some(folder) = pending.pop() {
        let fault = |cause| unreadable(folder.display(), cause);
        if !seen.insert(fs::canonicalize(&folder).map_err(fault)?) {
            continue;
        }
        let below = entries(&folder).map_err(fault)?.into_iter().rev();
        let below =
            below.filter(|path| path.is_dir() && !path.is_symlink() && !path.ends_with(FILES));
        pending.extend(below.filter(|path| !is_ignored(path)));
        let has = |name: &str| folder.join(name).exists();
        let is_flow = ["root", &own_name(&folder)].iter().any(|stem| {
            ["toml", "json", "yaml", "yml"]
                .iter()
                .any(|extension| has(&format!("{stem}.{extension}")))
        });
        if is_flow && [STDOUT, UNORDERED, STATUS, MESSAGE, FILES].into_iter().any(has) {
            cases.push(Case { folder });
        }
    }
    Ok(cases)
}

fn own_name(folder: &Path) -> String {
    let folder = fs::canonicalize(folder).unwrap_or_default();
    folder.file_name().unwrap_or_default().to_string_lossy().into()
}

fn entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder)?.map(|entry| Ok(entry?.path()));
    let mut paths = entries.collect::<io::Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}

/// Whether a folder is hidden, or belongs to a build tool.
fn is_ignored(folder: &Path) -> bool {
    folder.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
        || folder.join("CACHEDIR.TAG").exists()
}

/// The regular files below a folder, by their paths from it, and likewise the folders.
pub(super) fn contents(root: &Path) -> io::Result<(Vec<PathBuf>, Vec<PathBuf>)> {
    let (mut files, mut folders, mut pending) = (Vec::new(), Vec::new(), vec![PathBuf::new()]);
    while let Some(folder) = pending.pop() {
        for path in entries(&root.join(&folder))? {
            let name = folder.join(path.file_name().unwrap_or_default());
            if path.is_file() {
                files.push(name);
            } else if path.is_dir() && !path.is_symlink() && !is_ignored(&path) {
                pending.push(name);
            }
        }
        folders.push(folder);
    }
    Ok((files, folders))
}

impl Case {
    /// The library that the test lies in. Its tests use its sources, and not an installed copy.
    pub(super) fn enclosing_library(&self) -> Option<PathBuf> {
        let folder = fs::canonicalize(&self.folder).ok()?;
        folder.ancestors().find_map(|above| library_folder(above, &Disk::new()))
    }

    /// Whether a trace answers what the flow asks of the outside world.
    pub(super) fn has_trace(&self) -> bool {
        self.folder.join(TRACE).exists()
    }

    /// The bytes of one of the test's files, or `None` if there is no such file.
    pub(super) fn read(&self, name: impl AsRef<Path>) -> Result<Option<Vec<u8>>, String> {
        let path = self.folder.join(name);
        match fs::metadata(&path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
            Ok(found) if !found.is_file() => Err(io::Error::other("it is not a regular file")),
            _ => fs::read(&path),
        }
        .map(Some)
        .map_err(|cause| format!("cannot read `{}`: {cause}", path.display()))
    }

    /// The text of one of the test's files, which is empty if there is no such file.
    pub(super) fn text(&self, name: &str) -> Result<String, String> {
        let text = String::from_utf8(self.read(name)?.unwrap_or_default());
        let text = text.map_err(|_| format!("`{name}` is not UTF-8"))?;
        Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n"))
    }

    pub(super) fn args(&self) -> Result<Vec<String>, String> {
        shlex::split(&self.text(ARGS)?).ok_or(format!("`{ARGS}` ends inside a quote or an escape"))
    }

    /// The expected exit status, or `None` if the flow is to be refused.
    pub(super) fn status(&self) -> Result<Option<i32>, String> {
        match self.text(STATUS)?.trim() {
            "refused" => Ok(None),
            "" => Ok(Some(0)),
            number => number
                .parse()
                .map(Some)
                .map_err(|_| format!("`{STATUS}` must hold a number or `refused`")),
        }
    }

    /// The files that the flow must write, by their paths from its working folder.
    pub(super) fn expected_files(&self) -> Result<Vec<PathBuf>, String> {
        match contents(&self.folder.join(FILES)) {
            Ok((files, _)) => Ok(files),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
            Err(cause) => Err(format!("cannot read `{FILES}`: {cause}")),
        }
    }
}
