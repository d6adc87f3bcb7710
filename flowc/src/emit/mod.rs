//! Writes the manifest, and the modules that must travel with it.

mod layout;

use std::collections::HashSet;
use std::io::Write;
use std::path::PathBuf;

use flowcore::manifest::{FILE_NAME, Implementation, Manifest};
use serde::Serialize;

use crate::diagnostic::Diagnostic;
use crate::disk::replace;
use crate::resolve::Copies;

/// What a compilation leaves in a folder.
pub(crate) struct Output {
    pub(crate) folder: PathBuf,
    pub(crate) manifest: Manifest,
    pub(crate) copies: Copies,
}

impl Output {
    /// Gives the manifest's path. That is written last, so all that it names is there before it.
    pub(crate) fn write(&self) -> Result<PathBuf, Diagnostic> {
        self.write_files().map_err(|error| error.help("`-o DIR` chooses another folder"))
    }

    fn write_files(&self) -> Result<PathBuf, Diagnostic> {
        let modules =
            self.manifest.functions.iter().filter_map(|function| match &function.implementation {
                Implementation::Wasm(wasm) => Some(&wasm.module),
                _ => None,
            });
        let used: HashSet<_> = modules.collect();
        for (path, bytes) in self.copies.iter().filter(|(path, _)| used.contains(path)) {
            replace(&self.folder.join(path), |file| file.write_all(bytes))?;
        }
        let path = self.folder.join(FILE_NAME);
        replace(&path, |file| {
            let mut json =
                serde_json::Serializer::with_formatter(&mut *file, layout::Lines::default());
            self.manifest.serialize(&mut json)?;
            file.write_all(b"\n")
        })?;
        Ok(path)
    }
}
