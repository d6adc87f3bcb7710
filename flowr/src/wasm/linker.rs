//! Gives each WASM function of one manifest its guest.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use flowcore::guest::FUNCTION_PREFIX;
use flowcore::manifest::{Function, Interface, Wasm};

use super::guest::{Guest, GuestConfig};
use super::host::Host;
use super::module_file::ModuleFile;
use super::sandbox::Limits;
use crate::Options;

pub(crate) struct Linker<'a> {
    host: &'a Host,
    options: &'a Options,
    pool_threads: usize,
    /// The folder of the manifest.
    folder: &'a Path,
    /// The modules that have been read, by their name and hash in the manifest.
    modules: HashMap<(String, String), Arc<ModuleFile>>,
    stdlib: Option<Arc<ModuleFile>>,
    guests: HashMap<GuestConfig, Arc<Guest>>,
}

impl<'a> Linker<'a> {
    pub(crate) fn new(
        host: &'a Host,
        options: &'a Options,
        pool_threads: usize,
        folder: &'a Path,
    ) -> Self {
        let (modules, guests) = Default::default();
        Linker { host, options, pool_threads, folder, modules, stdlib: None, guests }
    }

    pub(crate) fn link(&mut self, function: &Function, wasm: &Wasm) -> Result<Arc<Guest>, String> {
        let key = (wasm.module.clone(), wasm.sha256.clone());
        let mut link = || {
            if !self.modules.contains_key(&key) {
                let file = ModuleFile::of_flow(self.folder, wasm, &self.options.library_dirs)?;
                self.modules.insert(key.clone(), Arc::new(file));
            }
            let terms = self.terms(function, &wasm.sha256, wasm.export.clone(), wasm.interface);
            self.guest(function, self.modules[&key].clone(), terms)
        };
        link().map_err(|cause| format!("module `{}`: {cause}", wasm.module))
    }

    /// Links the WASM build of a library function, if the options ask for that.
    pub(crate) fn link_stdlib(
        &mut self,
        function: &Function,
        path: &str,
    ) -> Result<Option<Arc<Guest>>, String> {
        if !self.options.stdlib_in_wasm {
            return Ok(None);
        }
        let mut link = || {
            let file = match &self.stdlib {
                Some(loaded) => Arc::clone(loaded),
                None => Arc::clone(
                    self.stdlib.insert(ModuleFile::of_stdlib(&self.options.library_dirs)?.into()),
                ),
            };
            let terms = self.terms(
                function,
                &file.sha256,
                format!("{FUNCTION_PREFIX}{path}"),
                Interface::MessagePack1,
            );
            self.guest(function, file, GuestConfig { checks_elements: false, ..terms })
        };
        link().map(Some).map_err(|cause| {
            format!(
                "`--wasm` needs flowstdlib.wasm, but {cause}; \
                 `make install` in a checkout of this release builds and installs it"
            )
        })
    }

    fn terms(
        &self,
        function: &Function,
        sha256: &str,
        export: String,
        interface: Interface,
    ) -> GuestConfig {
        let limits = Limits {
            timeout: function
                .settings
                .timeout_micros
                .map_or(self.options.timeout, Duration::from_micros),
            memory: function.settings.memory_bytes.unwrap_or(self.options.memory),
        };
        let is_isolated = self.options.isolate;
        GuestConfig {
            sha256: sha256.into(),
            export,
            interface,
            limits,
            is_isolated,
            checks_elements: true,
        }
    }

    fn guest(
        &mut self,
        function: &Function,
        file: Arc<ModuleFile>,
        terms: GuestConfig,
    ) -> Result<Arc<Guest>, String> {
        if !self.guests.contains_key(&terms) {
            let guest = Guest::new(self.host, file, terms.clone(), self.pool_threads)?;
            self.guests.insert(terms.clone(), Arc::new(guest));
        }
        self.guests[&terms].check_fit(function)?;
        Ok(Arc::clone(&self.guests[&terms]))
    }
}
