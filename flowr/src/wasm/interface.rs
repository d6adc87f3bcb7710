//! Chooses between the guest interfaces, and checks a module's exports against one.

use flowcore::Outputs;
use flowcore::guest::{INPUT, JSON_ALLOC, MEMORY};
use flowcore::manifest::{Function, Interface};
use wasmtime::{ExternType, FuncType, Module, ValType};

use super::call::{Call, Fault};
use super::host::Runtime;
use super::module_file::ModuleFile;
use super::sandbox::Sandbox;
use super::{json, messagepack, numeric};

/// A function of one instance.
pub(super) enum Export {
    Numeric(numeric::Export),
    Json(json::Export),
    MessagePack(messagepack::Export),
}

/// How to call an export, worked out once for all its instances.
pub(super) enum Convention {
    /// A numeric export, with the generated module that calls it for a batch.
    Numeric(numeric::Prototype, Module),
    Json,
    MessagePack,
}

impl Convention {
    pub(super) fn new(
        runtime: &Runtime,
        module: &Module,
        interface: Interface,
        name: &str,
    ) -> Result<Convention, String> {
        Ok(match interface {
            Interface::Json => Convention::Json,
            Interface::MessagePack1 => Convention::MessagePack,
            Interface::Numeric => {
                let prototype = numeric::Prototype::of(&type_of(module, name)?)?;
                let caller = runtime.module(&ModuleFile::new(prototype.batch_caller().into()))?;
                Convention::Numeric(prototype, caller)
            }
        })
    }
}

impl Export {
    pub(super) fn find(
        sandbox: &mut Sandbox,
        convention: &Convention,
        name: &str,
        least_buffer: usize,
    ) -> wasmtime::Result<Export> {
        match convention {
            Convention::Numeric(prototype, caller) => {
                numeric::Export::find(sandbox, name, prototype, caller).map(Export::Numeric)
            }
            Convention::Json => json::Export::find(sandbox, name, least_buffer).map(Export::Json),
            Convention::MessagePack => {
                messagepack::Export::find(sandbox, name).map(Export::MessagePack)
            }
        }
    }

    pub(super) fn begin_batch(&mut self) {
        match self {
            Export::Numeric(export) => export.begin_batch(),
            Export::MessagePack(export) => export.begin_batch(),
            Export::Json(_) => {}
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
        }
    }
}

pub(super) fn check_exports(
    module: &Module,
    interface: Interface,
    name: &str,
    function: &Function,
) -> Result<(), String> {
    use ValType::{I32, I64};
    if let Some(import) = module.imports().next() {
        let (from, name) = (import.module(), import.name());
        return Err(format!("it imports `{from}.{name}`, and a pure function can import nothing"));
    }
    let expect = |name: &str, parameters: &[ValType], result: ValType| {
        let expected = FuncType::new(module.engine(), parameters.iter().cloned(), [result]);
        let fits = FuncType::eq(&type_of(module, name)?, &expected);
        if fits {
            Ok(())
        } else {
            Err(format!("its export `{name}` must have the type {expected}"))
        }
    };
    match interface {
        Interface::Numeric => {
            return numeric::Prototype::of(&type_of(module, name)?)?.check_fit(function);
        }
        Interface::Json => expect(JSON_ALLOC, &[I32], I32).and(expect(name, &[I32, I32], I32))?,
        Interface::MessagePack1 => {
            expect(INPUT, &[I32], I32).and(expect(name, &[I32, I32, I64], I64))?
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
