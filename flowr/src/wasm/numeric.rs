//! The plainest guest interface: an export whose parameters and results are numbers.

use flowcore::manifest::Function;
use flowcore::{Failure, Outputs, Value};
use wasmtime::{Func, FuncType, ValRaw, ValType};

use super::call::{Call, Fault};
use super::sandbox::Sandbox;
use crate::program::layout::Layout;

#[derive(Clone, Copy, Debug)]
enum Numeric {
    I32,
    I64,
    F32,
    F64,
}

#[derive(Debug)]
pub(super) struct Prototype {
    parameters: Vec<Numeric>,
    results: Vec<Numeric>,
}

/// An export of one instance.
pub(super) struct Export {
    function: Func,
    prototype: Prototype,
    /// The arguments of a call, and then its results.
    cells: Vec<ValRaw>,
}

impl Prototype {
    pub(super) fn of(function: &FuncType) -> Result<Prototype, String> {
        let numeric = |kind| match kind {
            ValType::I32 => Ok(Numeric::I32),
            ValType::I64 => Ok(Numeric::I64),
            ValType::F32 => Ok(Numeric::F32),
            ValType::F64 => Ok(Numeric::F64),
            other => Err(format!("its export uses `{other}`, which is not a number")),
        };
        Ok(Prototype {
            parameters: function.params().map(numeric).collect::<Result<_, _>>()?,
            results: function.results().map(numeric).collect::<Result<_, _>>()?,
        })
    }

    pub(super) fn check_fit(&self, function: &Function) -> Result<(), String> {
        let (parameters, results) = (self.parameters.len(), self.results.len());
        let (inputs, outputs) = (function.inputs.len(), function.outputs.len());
        if (parameters, results) != (inputs, outputs) {
            return Err(format!(
                "its export has {parameters} parameters and {results} results, \
                 but the function has {inputs} inputs and {outputs} outputs"
            ));
        }
        Ok(())
    }
}

impl Export {
    pub(super) fn find(sandbox: &mut Sandbox, name: &str) -> wasmtime::Result<Export> {
        let function = sandbox.instance.get_func(&mut sandbox.store, name);
        let function =
            function.ok_or_else(|| wasmtime::format_err!("it has no export `{name}`"))?;
        let prototype =
            Prototype::of(&function.ty(&sandbox.store)).map_err(wasmtime::Error::msg)?;
        let cells = prototype.parameters.len().max(prototype.results.len());
        Ok(Export { function, prototype, cells: vec![ValRaw::i64(0); cells] })
    }

    #[inline]
    pub(super) fn call(
        &mut self,
        sandbox: &mut Sandbox,
        call: &Call,
        outputs: &mut Outputs,
    ) -> Result<(), Fault> {
        for (port, kind) in self.prototype.parameters.iter().enumerate() {
            let misfit = || Fault::Job(kind.misfit(call.layout, port, call.inputs));
            self.cells[port] = kind.lower(&call.inputs[port]).ok_or_else(misfit)?;
        }
        sandbox.begin_jobs(1);
        // SAFETY: `prototype` was read from this very function. `cells` has room for its parameters
        // and for its results, each parameter has just been written with its own type, and none is a
        // reference. wasmtime itself checks that the function belongs to the store.
        unsafe { self.function.call_unchecked(&mut sandbox.store, self.cells.as_mut_slice()) }?;
        for (port, kind) in self.prototype.results.iter().enumerate() {
            outputs.set(port, kind.lift(self.cells[port]).map_err(Fault::Job)?);
        }
        Ok(())
    }
}

impl Numeric {
    #[inline]
    fn lower(self, value: &Value) -> Option<ValRaw> {
        Some(match self {
            Numeric::I32 => ValRaw::i32(value.as_i64()?.try_into().ok()?),
            Numeric::I64 => ValRaw::i64(value.as_i64()?),
            Numeric::F32 => {
                ValRaw::f32(Some(value.as_f64()? as f32).filter(|n| n.is_finite())?.to_bits())
            }
            Numeric::F64 => ValRaw::f64(value.as_f64()?.to_bits()),
        })
    }

    #[inline]
    fn lift(self, raw: ValRaw) -> Result<Value, Failure> {
        let float = match self {
            Numeric::I32 => return Ok(raw.get_i32().into()),
            Numeric::I64 => return Ok(raw.get_i64().into()),
            Numeric::F32 => f32::from_bits(raw.get_f32()).into(),
            Numeric::F64 => f64::from_bits(raw.get_f64()),
        };
        if !float.is_finite() {
            return Err(Failure::new(format!("it returned {float}, which is not a finite number")));
        }
        Ok(Value::Float(float))
    }

    #[cold]
    fn misfit(self, layout: &Layout, port: usize, inputs: &[Value]) -> Failure {
        let (value, kind) = (inputs[port].shortened(40), format!("{self:?}").to_lowercase());
        Failure::new(format!(
            "{value} does not fit the {kind} parameter for {}",
            layout.inputs[port].label()
        ))
    }
}
