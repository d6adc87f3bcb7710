//! Chooses between the guest interfaces, and checks a module's exports against one.

use flowcore::Outputs;
use flowcore::guest::{INPUT, JSON_ALLOC, MEMORY};
use flowcore::manifest::{Function, Interface};
use wasmtime::{ExternType, FuncType, Module, ValType};

use super::call::{Call, Fault};
use super::sandbox::Sandbox;
use super::{json, messagepack, numeric};

/// A function of one instance.
pub(super) enum Export {
    Numeric(numeric::Export),
    Json(json::Export),
    MessagePack(messagepack::Export),
}

impl Export {
    pub(super) fn find(
        sandbox: &mut Sandbox,
        interface: Interface,
        name: &str,
        least_buffer: usize,
    ) -> wasmtime::Result<Export> {
        match interface {
            Interface::Numeric => numeric::Export::find(sandbox, name).map(Export::Numeric),
            Interface::Json => json::Export::find(sandbox, name, least_buffer).map(Export::Json),
            Interface::MessagePack1 => {
                messagepack::Export::find(sandbox, name).map(Export::MessagePack)
            }
        }
    }

    pub(super) fn begin_batch(&mut self) {
        if let Export::MessagePack(export) = self {
            export.begin_batch();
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

/// Finds what would otherwise fail the function's first job.
pub(super) fn check_exports(
    module: &Module,
    interface: Interface,
    name: &str,
    function: &Function,
) -> Result<(), String> {
    use ValType::{I32, I64};
    let type_of = |name: &str| match module.get_export(name) {
        Some(ExternType::Func(found)) => Ok(found),
        _ => Err(format!("it exports no function `{name}`")),
    };
    let expect = |name: &str, parameters: &[ValType], result: ValType| {
        let expected = FuncType::new(module.engine(), parameters.iter().cloned(), [result]);
        let fits = FuncType::eq(&type_of(name)?, &expected);
        if fits {
            Ok(())
        } else {
            Err(format!("its export `{name}` must have the type {expected}"))
        }
    };
    match interface {
        Interface::Numeric => return numeric::Prototype::of(&type_of(name)?)?.check_fit(function),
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
