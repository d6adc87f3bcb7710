//! The WASM host. Only this module knows wasmtime.

mod cache;
mod call;
mod clock;
mod guest;
mod host;
mod interface;
mod json;
mod linker;
mod messagepack;
mod module_file;
mod numeric;
mod sandbox;
mod stack;
#[cfg(test)]
mod tests;

pub(crate) use guest::{Guest, GuestConfig};
pub(crate) use host::Host;
pub(crate) use linker::Linker;
pub(crate) use module_file::ModuleFile;
pub(crate) use sandbox::Limits;
