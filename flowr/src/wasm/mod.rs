//! The WASM host. Only this module knows wasmtime.

mod clock;
mod guest;
mod host;
mod linker;
mod numeric;
mod sandbox;

pub(crate) use guest::Guest;
pub(crate) use host::Host;
pub(crate) use linker::Linker;
