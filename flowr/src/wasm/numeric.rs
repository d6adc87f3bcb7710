//! The plainest guest interface: an export whose parameters and results are numbers.
//!
//! Entering WASM costs more than a light job, so a small generated module calls the export for a
//! whole batch. Each job has a row of 8-byte cells in that module's memory: first its arguments,
//! and afterwards its results.

use std::ops::Range;

use flowcore::manifest::Function;
use flowcore::{Failure, Outputs, Value};
use wasmtime::{FuncType, Memory, Module, TypedFunc, ValType};

use super::call::{Call, Fault};
use super::sandbox::Sandbox;

const PAGE_BYTES: usize = 1 << 16;

#[derive(Clone, Copy, Debug)]
enum Numeric {
    I32,
    I64,
    F32,
    F64,
}

#[derive(Clone, Debug)]
pub(super) struct Prototype {
    parameters: Vec<Numeric>,
    results: Vec<Numeric>,
}

/// An export of one instance.
pub(super) struct Export {
    prototype: Prototype,
    memory: Memory,
    run: TypedFunc<u32, ()>,
    /// A copy of the rows of the last crossing.
    cells: Vec<[u8; 8]>,
    /// The cells of the rows that have not been read.
    unread: Range<usize>,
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

    #[inline]
    fn row_cells(&self) -> usize {
        self.parameters.len().max(self.results.len())
    }

    /// Returns the text of the module that calls such an export for a batch.
    pub(super) fn batch_caller(&self) -> String {
        let each = |kinds: &[Numeric], line: fn(&str, usize) -> String| {
            Vec::from_iter(kinds.iter().enumerate().map(|(cell, kind)| line(kind.name(), cell)))
        };
        let [parameters, results] = [&self.parameters, &self.results]
            .map(|kinds| each(kinds, |kind, _| kind.into()).join(" "));
        let loads = each(&self.parameters, |kind, cell| {
            format!("({kind}.load offset={} (local.get $row))", cell * 8)
        });
        let mut stores = each(&self.results, |kind, cell| {
            format!(
                "(local.set ${kind}) ({kind}.store offset={} (local.get $row) (local.get ${kind}))",
                cell * 8
            )
        });
        stores.reverse();
        let (loads, stores, row_bytes) = (loads.concat(), stores.concat(), self.row_cells() * 8);
        format!(
            r#"(module
              (import "guest" "job" (func $job (param {parameters}) (result {results})))
              (memory (export "rows") 1 1)
              (func (export "run") (param $end i32)
                (local $row i32) (local $i32 i32) (local $i64 i64) (local $f32 f32) (local $f64 f64)
                (loop $next
                  (call $job {loads})
                  {stores}
                  (local.tee $row (i32.add (local.get $row) (i32.const {row_bytes})))
                  (br_if $next (i32.lt_u (local.get $end))))))"#
        )
    }
}

impl Export {
    pub(super) fn find(
        sandbox: &mut Sandbox,
        name: &str,
        prototype: &Prototype,
        caller: &Module,
    ) -> wasmtime::Result<Export> {
        let missing = || wasmtime::format_err!("it has no export `{name}`");
        let job = sandbox.export(name).ok_or_else(missing)?;
        let caller = sandbox.add_helper(caller, job, PAGE_BYTES)?;
        Ok(Export {
            prototype: prototype.clone(),
            memory: caller.get_memory(&mut sandbox.store, "rows").ok_or_else(missing)?,
            run: caller.get_typed_func(&mut sandbox.store, "run")?,
            cells: Vec::new(),
            unread: 0..0,
        })
    }

    /// Drops the results of jobs that an earlier batch did not get to.
    pub(super) fn begin_batch(&mut self) {
        self.unread = 0..0;
    }

    #[inline]
    pub(super) fn call(
        &mut self,
        sandbox: &mut Sandbox,
        call: &Call,
        outputs: &mut Outputs,
    ) -> Result<(), Fault> {
        if self.unread.is_empty() {
            self.pack(call).map_err(Fault::Job)?;
            let jobs = self.cells.len() / self.prototype.row_cells();
            self.cross(sandbox, call, jobs).map_err(|error| Fault::Instance { error, jobs })?;
        }
        let row = &self.cells[self.unread.start..];
        self.unread.start += self.prototype.row_cells();
        for (port, (kind, cell)) in self.prototype.results.iter().zip(row).enumerate() {
            kind.give(u64::from_le_bytes(*cell), port, outputs).map_err(Fault::Job)?;
        }
        Ok(())
    }

    /// Packs the jobs of the next crossing. A job with a wrong input never crosses, and those after
    /// it wait for a later crossing.
    #[inline(never)]
    fn pack(&mut self, call: &Call) -> Result<(), Failure> {
        let row_cells = self.prototype.row_cells();
        let jobs = call.jobs().count().min(PAGE_BYTES / 8 / row_cells);
        self.cells.resize(jobs * row_cells, [0; 8]);
        for (job, (inputs, row)) in
            call.jobs().zip(self.cells.chunks_exact_mut(row_cells)).enumerate()
        {
            for (port, ((kind, value), cell)) in
                self.prototype.parameters.iter().zip(inputs).zip(row).enumerate()
            {
                match kind.lower(value) {
                    Some(bits) => *cell = bits.to_le_bytes(),
                    None if job == 0 => {
                        return Err(kind.misfit(value, &call.layout.inputs[port].label()));
                    }
                    None => {
                        self.cells.truncate(job * row_cells);
                        return Ok(());
                    }
                }
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn cross(&mut self, sandbox: &mut Sandbox, call: &Call, jobs: usize) -> wasmtime::Result<()> {
        let rows = self.cells.as_flattened_mut();
        sandbox.bytes(self.memory, 0, rows.len())?.copy_from_slice(rows);
        sandbox.begin_jobs(jobs, call.first(jobs));
        self.run.call(&mut sandbox.store, rows.len() as u32)?;
        rows.copy_from_slice(sandbox.bytes(self.memory, 0, rows.len())?);
        self.unread = 0..self.cells.len();
        Ok(())
    }
}

impl Numeric {
    fn name(self) -> &'static str {
        ["i32", "i64", "f32", "f64"][self as usize]
    }

    #[inline]
    fn lower(self, value: &Value) -> Option<u64> {
        Some(match self {
            Numeric::I32 => i32::try_from(value.as_i64()?).ok()? as u64,
            Numeric::I64 => value.as_i64()? as u64,
            Numeric::F32 => {
                Some(value.as_f64()? as f32).filter(|n| n.is_finite())?.to_bits().into()
            }
            Numeric::F64 => value.as_f64()?.to_bits(),
        })
    }

    #[inline]
    fn give(self, bits: u64, port: usize, outputs: &mut Outputs) -> Result<(), Failure> {
        let mut give_float = |float: f64| {
            if !float.is_finite() {
                return Err(Failure::new(format!(
                    "it returned {float}, which is not a finite number"
                )));
            }
            outputs.set(port, float);
            Ok(())
        };
        match self {
            Numeric::F32 => return give_float(f32::from_bits(bits as u32).into()),
            Numeric::F64 => return give_float(f64::from_bits(bits)),
            Numeric::I32 => outputs.set(port, bits as i32),
            Numeric::I64 => outputs.set(port, bits as i64),
        }
        Ok(())
    }

    #[cold]
    fn misfit(self, value: &Value, input: &str) -> Failure {
        Failure::new(format!(
            "{} does not fit the {} parameter for {input}",
            value.shortened(40),
            self.name()
        ))
    }
}
