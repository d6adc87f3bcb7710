//! Finds and checks the module of each WASM function in one manifest.

use std::collections::HashMap;
use std::path::{Component, Path};
use std::sync::Arc;

use flowcore::limits::MODULE_BYTES;
use flowcore::manifest::{Function, Wasm};
use sha2::{Digest, Sha256};

use super::guest::Guest;
use super::host::Host;
use super::sandbox::Limits;
use crate::program::read::read_limited;

pub(crate) struct Linker<'a> {
    host: &'a Host,
    /// The manifest's.
    folder: &'a Path,
    pool_threads: usize,
    /// Processes of one function share its instances.
    guests: HashMap<Wasm, Arc<Guest>>,
}

impl<'a> Linker<'a> {
    pub(crate) fn new(host: &'a Host, folder: &'a Path, pool_threads: usize) -> Self {
        Linker { host, folder, pool_threads, guests: HashMap::new() }
    }

    pub(crate) fn link(&mut self, function: &Function, wasm: &Wasm) -> Result<Arc<Guest>, String> {
        let about = |cause| format!("module `{}`: {cause}", wasm.module);
        if !self.guests.contains_key(wasm) {
            self.guests.insert(wasm.clone(), Arc::new(self.load(wasm).map_err(about)?));
        }
        let guest = Arc::clone(&self.guests[wasm]);
        guest.check_fit(function).map_err(about)?;
        Ok(guest)
    }

    fn load(&self, wasm: &Wasm) -> Result<Guest, String> {
        let path = Path::new(&wasm.module);
        if !path.components().all(|part| matches!(part, Component::Normal(_))) {
            return Err("it must be at or below the manifest's folder".into());
        }
        let path = self.folder.join(path);
        if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            return Err("it is not a regular file".into());
        }
        let file = read_limited(&path, MODULE_BYTES).map_err(|error| error.to_string())?;
        if sha256(&file) != wasm.sha256 {
            return Err("it has changed since the flow was compiled; run `flowc` again".into());
        }
        let runtime = self.host.runtime()?;
        let module = runtime.module(&wasm.sha256, &file)?;
        Guest::new(runtime, module, &wasm.export, Limits::default(), self.pool_threads)
    }
}

pub(super) fn sha256(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}
