//! The engine and the modules that it has compiled, kept for the life of a runner.

use std::collections::HashMap;
use std::io::{self, IsTerminal};
use std::sync::{Arc, Mutex, OnceLock};

use wasmtime::{Config, Engine};

use super::cache::Cache;
use super::clock::Clock;
use super::compiled::Compiled;
use super::module_file::ModuleFile;
use super::stack::{GUEST_STACK_BYTES, on_guest_stack};
use crate::locking::lock;
use crate::{address_space, stderr};

/// Under a limit on address space, how much of it a memory starts with.
const COMPACT_RESERVATION_BYTES: u64 = 4 << 20;

/// Under a limit on address space, how much room to grow a memory gets each time that it moves.
const COMPACT_GROWTH_BYTES: u64 = 16 << 20;

/// Under a limit on address space, the size of the inaccessible region on each side of a memory.
const COMPACT_GUARD_BYTES: u64 = 64 << 10;

/// The most compiled modules that are kept, since a runner or a worker may live for months. Guests
/// keep their own modules alive.
const MAX_MODULES: usize = 1024;

/// A module of this size takes seconds to compile.
const LARGE_MODULE_BYTES: usize = 4 << 20;

/// The WASM engine, which is not started until a flow has a WASM function.
#[derive(Default)]
pub(crate) struct Host {
    runtime: OnceLock<Result<Arc<Runtime>, String>>,
}

pub(super) struct Runtime {
    pub engine: Engine,
    pub clock: Clock,
    cache: Option<Cache>,
    /// The compiled modules, by the hash of their code.
    modules: Mutex<HashMap<String, Compiled>>,
}

impl Host {
    pub(super) fn runtime(&self) -> Result<Arc<Runtime>, String> {
        let start = || {
            on_guest_stack(Runtime::start)?
                .map_err(|error| format!("cannot start the WASM engine: {error:#}"))
        };
        self.runtime.get_or_init(|| start().map(Arc::new)).clone()
    }
}

impl Runtime {
    fn start() -> wasmtime::Result<Runtime> {
        let mut config = Config::new();
        config.epoch_interruption(true).max_wasm_stack(GUEST_STACK_BYTES);
        // WASM leaves the results of relaxed SIMD and the bits of a NaN to the processor. These
        // settings make them the same on every one.
        config.relaxed_simd_deterministic(true).cranelift_nan_canonicalization(true);
        // By default each memory reserves over 4 GiB, so that its code needs no bounds checks.
        if address_space::is_limited() {
            log::info!("address space is limited, so WASM memories reserve little of it");
            config
                .memory_reservation(COMPACT_RESERVATION_BYTES)
                .memory_reservation_for_growth(COMPACT_GROWTH_BYTES)
                .memory_guard_size(COMPACT_GUARD_BYTES);
        }
        config
            .wasm_backtrace_max_frames(None)
            .generate_address_map(false)
            .native_unwind_info(false);
        let engine = Engine::new(&config)?;
        let (clock, cache) = (Clock::start(engine.clone())?, Cache::open(&engine));
        Ok(Runtime { clock, cache, engine, modules: Mutex::default() })
    }

    pub(super) fn compiled(&self, file: &ModuleFile) -> Result<Compiled, String> {
        let (code, sha256) = file.code();
        let mut modules = lock(&self.modules);
        if let Some(module) = modules.get(sha256) {
            return Ok(module.clone());
        }
        let load = || self.cache.as_ref().and_then(|cache| cache.load(&self.engine, sha256));
        let mut _turn = None;
        let cached = load().or_else(|| {
            _turn = self.cache.as_ref().filter(|_| code.len() > LARGE_MODULE_BYTES)?.take_turn();
            load()
        });
        let module = match cached {
            Some(module) => module,
            None => {
                if code.len() > LARGE_MODULE_BYTES && io::stderr().is_terminal() {
                    stderr::tell(
                        "compiling a large module to machine code, which later runs reuse",
                    );
                }
                on_guest_stack(|| Compiled::new(&self.engine, code))?.inspect(|module| {
                    self.cache.iter().for_each(|cache| cache.store(sha256, module));
                })?
            }
        };
        if modules.len() >= MAX_MODULES {
            modules.clear();
        }
        modules.insert(sha256.into(), module.clone());
        Ok(module)
    }
}
