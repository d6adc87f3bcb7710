//! Loads a manifest into a program that can run, and finds its faults before any job does.

mod carve;
mod code;
mod condition;
pub(crate) mod graph;
pub(crate) mod nulls;
mod overlap;
pub(crate) mod pairing;
mod read;
mod role;
pub(crate) mod streams;
pub(crate) mod validate;
pub(crate) mod wiring;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use flowcore::manifest::{Function, Implementation, Manifest};
use flowexpr::Expression;

use crate::Options;
use crate::context::{AsyncFunction, ContextFunction};
use crate::wasm::Linker;
pub(crate) use code::{Body, Code, Direct, HostFunction};
use graph::{Graph, Graphs, Home};
use wiring::{Role, Wired};

pub(crate) struct Program {
    pub manifest: Manifest,
    /// The root's graph, and then those of the sub-flows whose calls get copies.
    pub graphs: Vec<Graph>,
    /// Where each function of the manifest is among the graphs.
    pub homes: Vec<Home>,
    /// The code of each function.
    pub code: Arc<[Code]>,
}

impl Program {
    pub(crate) fn load(
        path: &Path,
        host_functions: &HashMap<String, HostFunction>,
        mut wasm: Linker,
        options: &Options,
    ) -> Result<Program, String> {
        let mut manifest = read::read_manifest(path)?;
        validate::validate(&mut manifest)?;
        manifest.strict |= options.strict;
        let Graphs { graphs, homes, layouts } = Graphs::new(&mut manifest, options.keep_going)?;
        let code = manifest.functions.iter().zip(layouts).map(|(function, layout)| {
            let body = find_body(function, host_functions, &mut wasm)
                .map_err(|cause| validate::about(function, &cause))?;
            Ok(Code::new(layout, body, function.settings.timeout_micros.map(Duration::from_micros)))
        });
        let code = code.collect::<Result<_, String>>()?;
        Ok(Program { manifest, graphs, homes, code })
    }

    /// The graph that a function of the manifest is in.
    #[inline]
    pub(crate) fn graph_of(&self, function: usize) -> &Graph {
        &self.graphs[self.homes[function].graph]
    }

    #[inline]
    pub(crate) fn wired(&self, function: usize) -> &Wired {
        &self.graph_of(function).wiring.functions[self.homes[function].index]
    }

    /// Returns an entry for each function of each graph, which is `Some` if the scheduler may call
    /// the function itself.
    pub(crate) fn direct_functions(&self) -> Vec<Vec<Option<Direct<'_>>>> {
        let direct = |id: &usize| {
            let (Code { body, layout, .. }, wired) = (&self.code[*id], self.wired(*id));
            let never_waits =
                !wired.is_delayed && self.manifest.functions[*id].settings.retry.is_none();
            let is_plain = layout.is_plain() && !wired.is_checked && !wired.tests_strictly;
            match *body {
                Body::Native(run)
                    if wired.role == Role::Quick
                        && is_plain
                        && never_waits
                        && wired.shared_limit.is_none() =>
                {
                    Some(Direct { run, layout })
                }
                _ => None,
            }
        };
        self.graphs.iter().map(|graph| graph.ids.iter().map(direct).collect()).collect()
    }
}

fn find_body(
    function: &Function,
    host_functions: &HashMap<String, HostFunction>,
    wasm: &mut Linker,
) -> Result<Body, String> {
    let (name, body) = match &function.implementation {
        Implementation::Expr(text) => return expression(function, text),
        Implementation::Gate => return Ok(Body::Native(|_, _| Ok(()))),
        Implementation::Wasm(module) => return wasm.link(function, module).map(Body::Wasm),
        Implementation::Library(path) => match wasm.link_stdlib(function, path)? {
            Some(guest) => return Ok(Body::Wasm(guest)),
            None => (path, flowstdlib::function(path).map(|native| Body::Native(native.run))),
        },
        Implementation::Context(path) => {
            let as_async = || AsyncFunction::find(path).map(Body::Async);
            (path, ContextFunction::find(path).map(Body::Context).or_else(as_async))
        }
        Implementation::Host(name) => (name, host_functions.get(name).cloned().map(Body::Host)),
    };
    body.ok_or_else(|| format!("the program that runs this flow has added no function `{name}`"))
}

fn expression(function: &Function, text: &str) -> Result<Body, String> {
    let expression = Expression::parse(text).map_err(|error| error.to_string())?;
    if !function.inputs.iter().map(|input| &input.name).eq(expression.variables()) {
        return Err("its inputs are not the variables of its expression".into());
    }
    Ok(Body::Expr(Box::new(expression)))
}
