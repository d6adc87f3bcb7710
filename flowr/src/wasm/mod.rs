//! The WASM host. Only this module knows wasmtime.

mod cache;
mod call;
mod clock;
mod compiled;
mod component;
mod guest;
mod host;
mod interface;
mod json;
mod linker;
mod messagepack;
mod module_file;
mod numeric;
mod sandbox;
mod script;
mod stack;
#[cfg(test)]
mod tests;
mod wasi_component;
mod wasi_module;
mod wit_values;
mod world;

pub(crate) use guest::{Guest, GuestConfig};
pub(crate) use host::Host;
pub(crate) use linker::Linker;
pub(crate) use module_file::ModuleFile;
pub(crate) use sandbox::Limits;
