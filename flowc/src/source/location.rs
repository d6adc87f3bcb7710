//! Where a file is, and what the manifest calls it.

use std::path::{Path, PathBuf};

use url::Url;

/// Tells one file from another, however each was named.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    /// A file name in a canonical folder.
    Local(PathBuf),
    Remote(Url),
    /// A flow of `flowstdlib`, with its text.
    Builtin(&'static str),
}

#[derive(Clone)]
pub(crate) struct Location {
    pub(crate) place: Place,
    /// A path from the root flow's folder, a `lib://` name or a URL, but never an absolute path.
    pub(crate) name: String,
}

impl Location {
    pub(super) fn remote(url: Url) -> Location {
        Location { name: public_url(&url), place: Place::Remote(url) }
    }

    /// The file's extension in lower case, or empty if it has none.
    pub(crate) fn extension(&self) -> String {
        extension(&self.name)
    }
}

pub(super) fn extension(name: &str) -> String {
    Path::new(name).extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

/// A URL without its password and query, which may be secrets.
pub(super) fn public_url(url: &Url) -> String {
    format!("{}{}", url.origin().ascii_serialization(), url.path())
}

/// The name of what `reference` means in the file called `base`.
pub(super) fn name_beside(base: &str, reference: &str) -> String {
    let folder = base.rsplit_once('/').map_or("", |(folder, _)| folder);
    tidy_name(&format!("{folder}/{reference}"))
}

/// Works out `.` and `..`, and drops empty parts.
pub(super) fn tidy_name(name: &str) -> String {
    let (scheme, path) = name.strip_prefix("lib://").map_or(("", name), |path| ("lib://", path));
    let mut parts = Vec::new();
    for part in path.split('/') {
        match part {
            "" | "." => {}
            ".." if parts.last().is_some_and(|last| *last != "..") => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    format!("{scheme}{}", parts.join("/"))
}
