//! Tells whether the sources of a function have changed.

use std::fs;
use std::path::{Path, PathBuf};

use flowcore::manifest::FILE_NAME;

use crate::disk::sha256;

/// A hash of the file at `path`, of the sources in the folder there, or of nothing being there.
pub(crate) fn digest(path: &Path) -> String {
    let lines = files(path)
        .into_iter()
        .map(|file| format!("{} {:?}\n", file.display(), fs::read(&file).map(sha256).ok()));
    sha256(String::from_iter(lines))
}

/// The regular files at or below `path`, without what is hidden or built.
pub(crate) fn files(path: &Path) -> Vec<PathBuf> {
    if !path.is_dir() {
        return Vec::from_iter(path.is_file().then(|| path.into()));
    }
    let is_source = |entry: &fs::DirEntry| {
        let (name, path) = (entry.file_name(), entry.path());
        let name = name.to_string_lossy();
        let is_built = name.ends_with(".wasm") || ["target", FILE_NAME].contains(&&*name);
        let may_loop = path.is_symlink() && path.is_dir();
        !(name.starts_with('.') || is_built || may_loop)
    };
    let entries = fs::read_dir(path).into_iter().flatten().flatten().filter(is_source);
    let mut found: Vec<_> = entries.flat_map(|entry| files(&entry.path())).collect();
    found.sort();
    found
}
