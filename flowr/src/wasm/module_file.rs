//! Finding and reading the files of modules.

use std::path::{Component, Path, PathBuf};

use flowcore::guest::split_script;
use flowcore::limits::MODULE_BYTES;
use flowcore::manifest::{FILE_NAME, Wasm};
use sha2::{Digest, Sha256};

use crate::hex::hex;
use crate::limited_read::read_limited;

/// The bytes of a module, in the binary or the text format.
pub(crate) struct ModuleFile {
    pub bytes: Vec<u8>,
    pub sha256: String,
    /// For a script, the length and the hash of the interpreter that it starts with.
    interpreter: Option<(usize, String)>,
}

impl ModuleFile {
    pub(crate) fn new(bytes: Vec<u8>) -> ModuleFile {
        let start = split_script(&bytes).map_or(0, |script| script.interpreter.len());
        let hash = Sha256::new().chain_update(&bytes[..start]);
        let interpreter = (start > 0).then(|| (start, hex(&hash.clone().finalize())));
        ModuleFile {
            sha256: hex(&hash.chain_update(&bytes[start..]).finalize()),
            bytes,
            interpreter,
        }
    }

    /// Returns the part to compile, and its hash. All the scripts of one language have the same.
    pub(super) fn code(&self) -> (&[u8], &str) {
        match &self.interpreter {
            Some((length, sha256)) => (&self.bytes[..*length], sha256),
            None => (&self.bytes, &self.sha256),
        }
    }

    fn read(path: &Path) -> Result<ModuleFile, String> {
        if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            return Err("it is not a regular file".into());
        }
        read_limited(path, MODULE_BYTES).map(ModuleFile::new).map_err(|error| error.to_string())
    }

    /// Reads the module that a manifest in `folder` names, and checks that it is still the one that
    /// `flowc` saw.
    pub(crate) fn of_flow(
        folder: &Path,
        wasm: &Wasm,
        library_dirs: &[PathBuf],
    ) -> Result<ModuleFile, String> {
        let path =
            below(folder, &wasm.module).ok_or("it must be at or below the manifest's folder")?;
        let original =
            wasm.library.as_ref().and_then(|inside| Self::of_library(inside, library_dirs));
        let file = match (ModuleFile::read(&path), original) {
            (Err(_), Some((_, original))) if original.sha256 == wasm.sha256 => original,
            (Ok(copy), Some((path, original))) if original.sha256 != wasm.sha256 => {
                log::warn!(
                    "the library module {} has changed since the flow was compiled; \
                     the flow runs its own copy of the old one until you run `flowc` again",
                    path.display()
                );
                copy
            }
            (copy, _) => copy?,
        };
        if file.sha256 != wasm.sha256 {
            return Err("it has changed since the flow was compiled; run `flowc` again".into());
        }
        Ok(file)
    }

    /// Finds a library's module, where `inside` is `NAME/PATH`. Each folder either holds the
    /// library or is the library itself.
    fn of_library(inside: &str, library_dirs: &[PathBuf]) -> Option<(PathBuf, ModuleFile)> {
        let (name, path) = inside.split_once('/')?;
        let place_in = |folder: &PathBuf| match is_library(folder, name) {
            true => below(folder, path),
            false => below(folder, inside),
        };
        let folders = flowcore::folders::library_path(library_dirs);
        let mut places = folders.iter().filter_map(place_in);
        places.find_map(|place| ModuleFile::read(&place).ok().map(|file| (place, file)))
    }

    /// Reads the WASM build of `flowstdlib`, which is installed with the program.
    pub(super) fn of_stdlib(library_dirs: &[PathBuf]) -> Result<ModuleFile, String> {
        let program = std::env::current_exe().ok();
        let installed =
            program.and_then(|program| Some(program.parent()?.parent()?.join("lib/flow")));
        let folders = flowcore::folders::library_path(library_dirs).into_iter().chain(installed);
        let path = folders.map(|folder| folder.join("flowstdlib.wasm")).find(|path| path.exists());
        ModuleFile::read(&path.ok_or("it is not installed")?)
    }
}

fn is_library(folder: &Path, name: &str) -> bool {
    let manifest = std::fs::read(folder.join(FILE_NAME)).unwrap_or_default();
    serde_json::from_slice::<serde_json::Value>(&manifest)
        .is_ok_and(|it| it["library"]["name"] == name)
}

fn below(folder: &Path, name: &str) -> Option<PathBuf> {
    let stays_below = Path::new(name).components().all(|part| matches!(part, Component::Normal(_)));
    stays_below.then(|| folder.join(name))
}
