//! The machine code of a core module or of a component.

use flowcore::guest::is_component;
use wasmtime::component::Component;
use wasmtime::{Engine, Module, Precompiled};

#[derive(Clone)]
pub(super) enum Compiled {
    Module(Module),
    Component(Component),
}

impl Compiled {
    /// Compiles a component, or a module in the binary or the text format.
    pub(super) fn new(engine: &Engine, file: &[u8]) -> Result<Compiled, String> {
        let compiled = if is_component(file) {
            Component::from_binary(engine, file).map(Compiled::Component)
        } else if file.starts_with(b"\0asm") {
            Module::from_binary(engine, file).map(Compiled::Module)
        } else {
            let text = flowcore::text::decode(file).map_err(|error| error.to_string())?;
            let binary = wat::parse_str(text).map_err(|error| error.to_string())?;
            Module::from_binary(engine, &binary).map(Compiled::Module)
        };
        compiled.map_err(|error| format!("it is not valid: {error:#}"))
    }

    pub(super) fn serialize(&self) -> wasmtime::Result<Vec<u8>> {
        match self {
            Compiled::Module(module) => module.serialize(),
            Compiled::Component(component) => component.serialize(),
        }
    }

    /// # Safety
    ///
    /// `code` must be exactly what `serialize` gave, because it is run unchecked.
    pub(super) unsafe fn deserialize(engine: &Engine, code: &[u8]) -> wasmtime::Result<Compiled> {
        // SAFETY: both functions ask what this one asks of its caller.
        unsafe {
            match Engine::detect_precompiled(code) {
                Some(Precompiled::Component) => {
                    Component::deserialize(engine, code).map(Compiled::Component)
                }
                _ => Module::deserialize(engine, code).map(Compiled::Module),
            }
        }
    }

    pub(super) fn module(&self) -> Result<&Module, String> {
        match self {
            Compiled::Module(module) => Ok(module),
            Compiled::Component(_) => {
                Err("it is a component, but its interface is a module's".into())
            }
        }
    }

    pub(super) fn component(&self) -> Result<&Component, String> {
        match self {
            Compiled::Component(component) => Ok(component),
            Compiled::Module(_) => Err("it is a module, but its interface is a component's".into()),
        }
    }
}
