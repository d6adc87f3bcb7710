//! A WASM function, with an instance for each thread that runs it.

use std::sync::{Arc, Mutex, PoisonError};

use flowcore::manifest::Function;
use flowcore::{Failure, Value};
use wasmtime::{ExternType, Module};

use super::host::Runtime;
use super::numeric::{Export, Prototype};
use super::sandbox::{Limits, Sandbox};
use crate::batch::Results;
use crate::executor::Worker;
use crate::program::layout::Layout;

pub(crate) struct Guest {
    runtime: Arc<Runtime>,
    module: Module,
    export: String,
    prototype: Prototype,
    limits: Limits,
    /// By worker, so no lock is ever contended.
    instances: Box<[Mutex<Option<Box<Live>>>]>,
}

struct Live {
    sandbox: Sandbox,
    export: Export,
}

impl Guest {
    pub(super) fn new(
        runtime: Arc<Runtime>,
        module: Module,
        export: &str,
        limits: Limits,
        pool_threads: usize,
    ) -> Result<Guest, String> {
        let Some(ExternType::Func(function)) = module.get_export(export) else {
            return Err(format!("it exports no function `{export}`"));
        };
        let prototype = Prototype::of(&function)?;
        let instances = (0..=pool_threads).map(|_| Mutex::new(None)).collect();
        Ok(Guest { runtime, module, export: export.into(), prototype, limits, instances })
    }

    pub(super) fn check_fit(&self, function: &Function) -> Result<(), String> {
        self.prototype.check_fit(function)
    }

    pub(crate) fn run(
        &self,
        worker: Worker,
        layout: &Layout,
        inputs: &mut [Value],
        results: &mut Results,
    ) {
        let _ticking = self.runtime.clock.keep_ticking();
        let mut slot = self.instances[worker.index].lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(live) = &mut *slot {
            live.sandbox.watch_for(worker.abandoned);
        }
        layout.run_jobs(inputs.len() / layout.arity(), inputs, results, |inputs, outputs| {
            let live = match &mut *slot {
                Some(live) => live,
                none => none.insert(self.instantiate(worker)?),
            };
            // A failed call may have left the instance in any state.
            live.export
                .call(&mut live.sandbox, layout, inputs, outputs)
                .inspect_err(|_| *slot = None)
        });
    }

    #[cold]
    fn instantiate(&self, worker: Worker) -> Result<Box<Live>, Failure> {
        let mut sandbox = Sandbox::new(&self.module, self.limits, worker.abandoned)?;
        let export = Export::find(&mut sandbox, &self.export)?;
        Ok(Box::new(Live { sandbox, export }))
    }
}
