//! Machine code kept between runs, in the user's own cache folder.
//!
//! Loading it means trusting it, so it is never taken from a flow's folder or from one that other
//! users can write. A file starts with the hash of its name and code, which shows any damage.

use std::fs::{self, DirBuilder, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::PathBuf;

use sha2::{Digest, Sha256};
use wasmtime::Engine;

use super::compiled::Compiled;
use crate::limited_read::read_limited;

/// The size of the cache, past which its oldest files are deleted.
const CACHE_BYTES: u64 = 1 << 30;

pub(super) struct Cache {
    folder: PathBuf,
    /// A hash of wasmtime's version, its settings and the processor.
    engine_hash: u64,
}

impl Cache {
    pub(super) fn open(engine: &Engine) -> Option<Cache> {
        let folder = flowcore::folders::cache()?.join("code");
        let made = DirBuilder::new().recursive(true).mode(0o700).create(&folder);
        let metadata = made.and_then(|()| folder.metadata());
        let metadata = metadata
            .inspect_err(|error| log::info!("no cache in {}: {error}", folder.display()))
            .ok()?;
        // SAFETY: `geteuid` has no preconditions and cannot fail.
        let user = unsafe { libc::geteuid() };
        if metadata.uid() != user || metadata.mode() & 0o022 != 0 {
            log::warn!(
                "not using the cache {}, because other users can write it",
                folder.display()
            );
            return None;
        }
        let mut hasher = DefaultHasher::new();
        engine.precompile_compatibility_hash().hash(&mut hasher);
        Some(Cache { folder, engine_hash: hasher.finish() })
    }

    fn name(&self, sha256: &str) -> String {
        format!("{sha256}-{:016x}", self.engine_hash)
    }

    /// Loads a module's cached code. `sha256` must be a hash that this process computed, because it
    /// becomes a file's name.
    pub(super) fn load(&self, engine: &Engine, sha256: &str) -> Option<Compiled> {
        let name = self.name(sha256);
        let file = read_limited(&self.folder.join(&name), CACHE_BYTES as usize).ok()?;
        let Some((_, code)) = file
            .split_first_chunk()
            .filter(|(checksum, code)| **checksum == checksum_of(&name, code))
        else {
            log::info!("the cached code {name} is damaged, so the module is compiled again");
            return None;
        };
        log::debug!("using the cached code {name}");
        // SAFETY: only this user can write the folder, and the checksum shows that these are the very
        // bytes that `store` had from `Compiled::serialize`.
        unsafe { Compiled::deserialize(engine, code) }.ok()
    }

    /// Waits until no other process is compiling a large module, and keeps them waiting while the
    /// result lives. Programs that start together then compile an interpreter only once.
    pub(super) fn take_turn(&self) -> Option<File> {
        File::open(&self.folder).ok().filter(|folder| folder.lock().is_ok())
    }

    pub(super) fn store(&self, sha256: &str, module: &Compiled) {
        let name = self.name(sha256);
        let write = || -> wasmtime::Result<()> {
            let code = module.serialize()?;
            let mut file = tempfile::NamedTempFile::new_in(&self.folder)?;
            file.write_all(&checksum_of(&name, &code))?;
            file.write_all(&code)?;
            file.persist(self.folder.join(&name))?;
            Ok(self.trim()?)
        };
        if let Err(error) = write() {
            log::info!("cannot cache the code {name}: {error}");
        }
    }

    fn trim(&self) -> io::Result<()> {
        let entries = self.folder.read_dir()?.flatten();
        let mut files: Vec<_> =
            entries.filter_map(|entry| Some((entry.metadata().ok()?, entry.path()))).collect();
        files.sort_by_key(|(metadata, _)| -metadata.mtime());
        let mut kept = 0;
        for (metadata, path) in files {
            kept += metadata.len();
            if kept > CACHE_BYTES {
                fs::remove_file(path)?;
            }
        }
        Ok(())
    }
}

fn checksum_of(name: &str, code: &[u8]) -> [u8; 32] {
    Sha256::new().chain_update(name).chain_update(code).finalize().into()
}
