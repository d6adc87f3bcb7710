//! Writes the manifest, and the modules that must travel with it.

mod layout;

use std::collections::HashSet;
use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use flowcore::manifest::{FILE_NAME, Implementation, Manifest};
use serde::Serialize;

use crate::diagnostic::Diagnostic;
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

/// A reader finds the old file or the whole new one.
fn replace(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<&fs::File>) -> io::Result<()>,
) -> Result<(), Diagnostic> {
    let attempt = || {
        let folder = Path::new(".").join(path.parent().unwrap_or(path));
        fs::create_dir_all(folder.components().collect::<PathBuf>())?;
        // Unlike a default temporary file, this one gets the permissions of any other.
        let draft = tempfile::Builder::new().make_in(folder, |path| fs::File::create_new(path))?;
        let mut writer = BufWriter::new(draft.as_file());
        fill(&mut writer)?;
        writer.into_inner().map_err(io::IntoInnerError::into_error)?;
        draft.persist(path).map(drop).map_err(io::Error::from)
    };
    attempt().map_err(|cause| {
        Diagnostic::new(format!("cannot write `{}`: {cause}", path.display()))
            .help("`-o DIR` chooses another folder")
    })
}
