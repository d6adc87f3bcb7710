//! What the guest interfaces have in common: a call's inputs, its faults, and its output. A
//! *crossing* is one call from the host into a guest, and may carry many jobs.

use flowcore::types::Kind;
use flowcore::{Failure, Outputs, Value};
use wasmtime::{Memory, TypedFunc, WasmParams, WasmResults};

use super::sandbox::Sandbox;
use crate::layout::{Expected, Layout};

/// One job to run.
pub(super) struct Call<'a> {
    pub layout: &'a Layout,
    /// This job's inputs, and then those of the jobs that may cross with it.
    pub inputs: &'a [Value],
    /// Whether inputs are checked down to their elements. Library functions do that themselves.
    pub checks_elements: bool,
}

pub(super) enum Fault {
    /// The job failed in good order, and the instance can go on.
    Job(Failure),
    /// The instance is broken. Any of the `jobs` that crossed together may be to blame.
    Instance { error: wasmtime::Error, jobs: usize },
    /// The instance is broken, but a fresh one with a buffer of this size would do.
    BufferTooSmall(usize),
}

impl From<wasmtime::Error> for Fault {
    fn from(error: wasmtime::Error) -> Fault {
        Fault::Instance { error, jobs: 1 }
    }
}

impl Call<'_> {
    /// The inputs of each job, this one first.
    pub(super) fn jobs(&self) -> impl Iterator<Item = &[Value]> {
        self.inputs.chunks_exact(self.layout.arity())
    }

    #[inline]
    pub(super) fn check(&self, job: &[Value]) -> Result<(), Failure> {
        self.layout.check_kinds(job)?;
        let mut inputs = self.layout.inputs.iter().zip(job);
        let misfit = |(expected, value): &(&Expected, &Value)| {
            self.checks_elements && value.nesting() > 0 && !expected.types.admits(value)
        };
        inputs.find(misfit).map_or(Ok(()), |(expected, value)| Err(expected.mismatch(value)))
    }

    /// Spreads a guest's output over the function's outputs. With `is_strict`, a field that is not
    /// an output is a mistake; older guests give such fields freely.
    #[inline]
    pub(super) fn give(
        &self,
        output: Value,
        is_strict: bool,
        outputs: &mut Outputs,
    ) -> Result<(), Failure> {
        let declared = &self.layout.outputs;
        let Some(fields) = output.as_object() else {
            if declared.len() > 1 {
                let output = output.shortened(60);
                return Err(Failure::new(format!(
                    "it gave {output}, not an object of its named outputs"
                )));
            }
            outputs.set(0, output);
            return Ok(());
        };
        if let [only] = &declared[..] {
            let is_declared_object = only.types.declares(Kind::Object);
            let is_wrapped = match is_strict {
                true if fields.is_empty() => !is_declared_object && !only.types.is_any(),
                true => {
                    !is_declared_object && fields.len() == 1 && fields.get(&only.name).is_some()
                }
                false => !is_declared_object || fields.get(&only.name).is_some(),
            };
            if only.name.is_empty() || !is_wrapped {
                outputs.set(0, output);
                return Ok(());
            }
        }
        for (key, value) in fields.iter() {
            match declared.iter().position(|output| *output.name == **key) {
                Some(port) => outputs.set(port, value.clone()),
                None if is_strict => {
                    return Err(Failure::new(format!(
                        "it gave `{key}`, which is not one of its outputs"
                    )));
                }
                None => {}
            }
        }
        Ok(())
    }
}

impl Sandbox {
    pub(super) fn function<P: WasmParams, R: WasmResults>(
        &mut self,
        name: &str,
    ) -> wasmtime::Result<TypedFunc<P, R>> {
        self.instance.get_typed_func(&mut self.store, name)
    }

    /// Runs the guest's own set-up, and returns its exported memory.
    pub(super) fn initialized_memory(&mut self) -> wasmtime::Result<Memory> {
        if let Ok(initialize) = self.function::<(), ()>(flowcore::guest::INITIALIZE) {
            initialize.call(&mut self.store, ())?;
        }
        let memory = self.instance.get_memory(&mut self.store, flowcore::guest::MEMORY);
        memory.ok_or_else(|| wasmtime::format_err!("it exports no memory"))
    }

    /// Returns a part of the guest's memory that the guest has named, after checking its bounds.
    #[inline]
    pub(super) fn bytes(
        &mut self,
        memory: Memory,
        address: usize,
        length: usize,
    ) -> wasmtime::Result<&mut [u8]> {
        let all = memory.data_mut(&mut self.store);
        let size = all.len();
        all.get_mut(address..address.saturating_add(length)).ok_or_else(|| {
            wasmtime::format_err!(
                "it named {length} bytes at address {address}, outside its memory of {size} bytes"
            )
        })
    }
}
