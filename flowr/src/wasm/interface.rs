//! Chooses between the guest interfaces, and checks a module's exports against one.

use flowcore::Outputs;
use flowcore::guest::{INPUT, JSON_ALLOC, MEMORY};
use flowcore::manifest::{Function, Interface};
use wasmtime::{ExternType, FuncType, InstancePre, Module, ValType};

use super::call::{Call, Fault};
use super::host::Runtime;
use super::module_file::ModuleFile;
use super::sandbox::{Sandbox, Watch};
use super::{component, json, messagepack, numeric, script, wasi_module};

/// A function of one instance.
pub(super) enum Export {
    Numeric(numeric::Export),
    Json(json::Export),
    MessagePack(messagepack::Export),
    Component(component::Export),
    Script(script::Export),
}

/// How to make an instance and call its export, worked out once for all the instances.
pub(super) enum Convention {
    /// A numeric export, with the generated module that calls it for a batch.
    Numeric(InstancePre<Watch>, numeric::Prototype, Module),
    Json(InstancePre<Watch>),
    MessagePack(InstancePre<Watch>),
    Component(component::Prototype),
    Script(script::Prototype),
}

impl Convention {
    pub(super) fn new(
        runtime: &Runtime,
        file: &ModuleFile,
        interface: Interface,
        name: &str,
    ) -> Result<Convention, String> {
        let compiled = runtime.compiled(file)?;
        let linked = || wasi_module::link(compiled.module()?);
        Ok(match interface {
            Interface::Json => Convention::Json(linked()?),
            Interface::MessagePack1 => Convention::MessagePack(linked()?),
            Interface::Numeric => {
                let linked = linked()?;
                let prototype = numeric::Prototype::of(&type_of(linked.module(), name)?)?;
                let caller = runtime.compiled(&ModuleFile::new(prototype.batch_caller().into()))?;
                Convention::Numeric(linked, prototype, caller.module()?.clone())
            }
            Interface::Component => {
                Convention::Component(component::Prototype::new(compiled.component()?, name)?)
            }
            Interface::Script1 => {
                Convention::Script(script::Prototype::new(compiled.component()?)?)
            }
        })
    }

    /// Whether the guest is able to ask for random bytes.
    pub(super) fn may_draw(&self) -> bool {
        match self {
            Convention::Numeric(linked, ..)
            | Convention::Json(linked)
            | Convention::MessagePack(linked) => linked.module().imports().next().is_some(),
            Convention::Component(_) | Convention::Script(_) => true,
        }
    }

    /// Checks the export `name` against the function that it is to implement.
    pub(super) fn check_fit(&self, name: &str, function: &Function) -> Result<(), String> {
        use ValType::{I32, I64};
        match self {
            Convention::Numeric(_, prototype, _) => prototype.check_fit(function),
            Convention::Json(linked) => check_exports(
                linked.module(),
                [(JSON_ALLOC, &[I32], I32), (name, &[I32, I32], I32)],
            ),
            Convention::MessagePack(linked) => check_exports(
                linked.module(),
                [(INPUT, &[I32], I32), (name, &[I32, I32, I64], I64)],
            ),
            Convention::Component(prototype) => prototype.check_fit(function),
            Convention::Script(_) => Ok(()),
        }
    }
}

impl Export {
    /// Starts an instance in an empty sandbox. The clock must be ticking, because guest code runs.
    pub(super) fn start(
        sandbox: &mut Sandbox,
        convention: &Convention,
        file: &ModuleFile,
        name: &str,
        least_buffer: usize,
    ) -> wasmtime::Result<Export> {
        match convention {
            Convention::Numeric(linked, prototype, caller) => {
                sandbox.start_module(linked)?;
                numeric::Export::find(sandbox, name, prototype, caller).map(Export::Numeric)
            }
            Convention::Json(linked) => {
                sandbox.start_module(linked)?;
                json::Export::find(sandbox, name, least_buffer).map(Export::Json)
            }
            Convention::MessagePack(linked) => {
                sandbox.start_module(linked)?;
                messagepack::Export::find(sandbox, name).map(Export::MessagePack)
            }
            Convention::Component(prototype) => prototype.start(sandbox).map(Export::Component),
            Convention::Script(prototype) => {
                prototype.start(sandbox, file, name).map(Export::Script)
            }
        }
    }

    pub(super) fn begin_batch(&mut self) {
        match self {
            Export::Numeric(export) => export.begin_batch(),
            Export::MessagePack(export) => export.begin_batch(),
            Export::Script(export) => export.begin_batch(),
            Export::Json(_) | Export::Component(_) => {}
        }
    }

    #[inline]
    pub(super) fn call(
        &mut self,
        sandbox: &mut Sandbox,
        call: &Call,
        outputs: &mut Outputs,
        warning: &mut Option<String>,
    ) -> Result<(), Fault> {
        match self {
            Export::Numeric(export) => export.call(sandbox, call, outputs),
            Export::Json(export) => export.call(sandbox, call, outputs),
            Export::MessagePack(export) => export.call(sandbox, call, outputs, warning),
            Export::Component(export) => export.call(sandbox, call, outputs),
            Export::Script(export) => export.call(sandbox, call, outputs),
        }
    }
}

/// Checks that a module exports its memory, and functions with these names, parameters and results.
fn check_exports(
    module: &Module,
    functions: [(&str, &[ValType], ValType); 2],
) -> Result<(), String> {
    for (name, parameters, result) in functions {
        let expected = FuncType::new(module.engine(), parameters.iter().cloned(), [result]);
        if !FuncType::eq(&type_of(module, name)?, &expected) {
            return Err(format!("its export `{name}` must have the type {expected}"));
        }
    }
    match module.get_export(MEMORY) {
        Some(ExternType::Memory(_)) => Ok(()),
        _ => Err(format!("it exports no `{MEMORY}`")),
    }
}

fn type_of(module: &Module, name: &str) -> Result<FuncType, String> {
    match module.get_export(name) {
        Some(ExternType::Func(found)) => Ok(found),
        _ => Err(format!("it exports no function `{name}`")),
    }
}
