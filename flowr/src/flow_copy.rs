//! Copies a flow beside its stored runs, so that they end on the version that they began with.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use flowcore::manifest::{FILE_NAME, Implementation};

use crate::disk::{sync_folder_of, write_whole};
use crate::program::read_manifest;
use crate::wasm::ModuleFile;

/// Writes a manifest into `folder`, with the modules that it names in `source`. The manifest gets its
/// name last, so a copy that has one is whole.
pub(crate) fn write(
    manifest: &[u8],
    (source, library_dirs): (&Path, &[PathBuf]),
    folder: &Path,
) -> Result<(), String> {
    let write = |path: &Path, bytes: &[u8]| {
        let parent = path.parent().unwrap_or(folder);
        let above = folder.parent().unwrap_or(folder);
        let mut made = parent.ancestors().take_while(|it| it.starts_with(above));
        (fs::create_dir_all(parent).and_then(|()| made.try_for_each(sync_folder_of)))
            .and_then(|()| write_whole(path, bytes))
            .map_err(|error| format!("cannot write {}: {error}", path.display()))
    };
    // The modules are those that these very bytes name, whatever replaces the source meanwhile.
    let unfinished = folder.join("manifest.unfinished");
    write(&unfinished, manifest)?;
    let mut copied = BTreeSet::new();
    for function in read_manifest(&unfinished)?.functions {
        if let Implementation::Wasm(wasm) = function.implementation
            && copied.insert(wasm.module.clone())
        {
            let file = ModuleFile::of_flow(source, &wasm, library_dirs)
                .map_err(|cause| format!("module `{}`: {cause}", wasm.module))?;
            write(&folder.join(&wasm.module), &file.bytes)?;
        }
    }
    let finished = folder.join(FILE_NAME);
    (fs::rename(unfinished, &finished).and_then(|()| sync_folder_of(&finished)))
        .map_err(|error| format!("cannot write {}: {error}", finished.display()))
}
