//! Loading: from a manifest's file to something that can run, with every fault found beforehand.

pub(crate) mod layout;
pub(crate) mod read;
pub(crate) mod validate;
pub(crate) mod wiring;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use flowcore::manifest::{Function, Implementation, Manifest};

use crate::context::ContextFunction;
use crate::executor::{Body, Code, HostFunction};
use crate::scheduler::Direct;
use crate::wasm::Linker;
use wiring::{Role, Wiring};

pub(crate) struct Program {
    pub manifest: Manifest,
    pub wiring: Wiring,
    /// By function.
    pub code: Arc<[Code]>,
}

impl Program {
    pub(crate) fn load(
        path: &Path,
        host_functions: &HashMap<String, HostFunction>,
        mut wasm: Linker,
    ) -> Result<Program, String> {
        let mut manifest = read::read_manifest(path)?;
        validate::validate(&mut manifest)?;
        let (wiring, layouts) = Wiring::new(&manifest);
        let code = manifest.functions.iter().zip(layouts).map(|(function, layout)| {
            let body = find_body(function, host_functions, &mut wasm)
                .map_err(|cause| validate::about(function, &cause))?;
            Ok(Code::new(layout, body))
        });
        let code = code.collect::<Result<_, String>>()?;
        Ok(Program { manifest, wiring, code })
    }

    /// By function, those that the scheduler may call itself.
    pub(crate) fn direct_functions(&self) -> Vec<Option<Direct<'_>>> {
        let functions = self.code.iter().zip(&self.wiring.functions);
        let direct = functions.map(|(Code { body, layout, .. }, wired)| match *body {
            Body::Native(run) if wired.role == Role::Quick && layout.is_plain() => {
                Some(Direct { run, layout })
            }
            _ => None,
        });
        direct.collect()
    }
}

fn find_body(
    function: &Function,
    host_functions: &HashMap<String, HostFunction>,
    wasm: &mut Linker,
) -> Result<Body, String> {
    let (name, body) = match &function.implementation {
        Implementation::Expr(text) => (text, None),
        Implementation::Gate => return Ok(Body::Native(|_, _| Ok(()))),
        Implementation::Wasm(module) => return wasm.link(function, module).map(Body::Wasm),
        Implementation::Library(path) => match wasm.link_stdlib(function, path)? {
            Some(guest) => return Ok(Body::Wasm(guest)),
            None => (path, flowstdlib::function(path).map(|native| Body::Native(native.run))),
        },
        Implementation::Context(path) => (path, ContextFunction::find(path).map(Body::Context)),
        Implementation::Host(name) => (name, host_functions.get(name).cloned().map(Body::Host)),
    };
    body.ok_or_else(|| format!("the program that runs this flow has added no function `{name}`"))
}
