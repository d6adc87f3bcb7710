//! The layout of a library's sources, and the manifest of a compiled library.
//! `docs/libraries.md` describes both.

use std::path::{Component, Path};

use flowcore::manifest::Metadata;
use serde::{Deserialize, Serialize};

/// The file that marks a folder as the sources of a library.
pub(crate) const DEFINITION: &str = "lib.toml";
/// The folder beside that file which holds the functions and flows.
pub(crate) const SOURCES: &str = "src";
/// The format version that this release writes, and the newest that it reads.
pub(crate) const FORMAT: u64 = 1;

#[derive(Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub(crate) format: u64,
    pub(crate) library: Metadata,
    pub(crate) entries: Vec<Entry>,
    /// Every file in the folder, except the manifest.
    pub(crate) files: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Entry {
    /// The part of the entry's source that follows `lib://NAME/`.
    pub(crate) path: String,
    pub(crate) kind: Kind,
    pub(crate) definition: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) module: Option<Module>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Kind {
    Function,
    Flow,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Module {
    pub(crate) file: String,
    pub(crate) sha256: String,
}

/// The fields that a library's manifest has in every format version.
#[derive(Deserialize)]
pub(crate) struct Header {
    format: u64,
    pub(crate) library: Named,
}

#[derive(Deserialize)]
pub(crate) struct Named {
    pub(crate) name: String,
}

impl Manifest {
    /// Gives `None` for JSON of another kind, such as a flow's manifest.
    pub(crate) fn parse(json: &[u8]) -> Result<Option<Manifest>, String> {
        let damaged = |cause: String| format!("it is damaged ({cause}); compile the library again");
        let format = match serde_json::from_slice(json) {
            Ok(Header { format, .. }) => format,
            Err(cause) if cause.is_data() => return Ok(None),
            Err(cause) => return Err(damaged(cause.to_string())),
        };
        if format > FORMAT {
            return Err(format!(
                "it has format {format}, and this flowc reads up to format {FORMAT}; \
                 install a newer flowc, or compile the library with this one"
            ));
        }
        let manifest: Manifest =
            serde_json::from_slice(json).map_err(|cause| damaged(cause.to_string()))?;
        let modules = manifest.entries.iter().flat_map(|entry| &entry.module);
        if let Some(outside) = modules.map(|module| &module.file).find(|file| !stays_below(file)) {
            return Err(damaged(format!("`{outside}` is not inside it")));
        }
        Ok(Some(manifest))
    }
}

/// Whether `path` leads only downwards from where it starts.
pub(crate) fn stays_below(path: impl AsRef<Path>) -> bool {
    path.as_ref().components().all(|part| matches!(part, Component::Normal(_)))
}
