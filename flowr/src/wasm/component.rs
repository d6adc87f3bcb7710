//! A function of a component, which is called once for each job with the values of its WIT types.

use std::sync::Arc;

use flowcore::guest::IN_INTERFACE;
use flowcore::manifest::Function;
use flowcore::{Failure, Outputs};
use wasmtime::component::types::ComponentItem;
use wasmtime::component::{Component, ComponentExportIndex, Func, InstancePre, Linker, Type, Val};

use super::call::{Call, Fault};
use super::sandbox::{Sandbox, Watch};
use super::wasi_component;
use super::wit_values::{lift, lower};

/// A linked component, and one of its functions.
pub(super) struct Prototype {
    linked: InstancePre<Watch>,
    function: ComponentExportIndex,
    parameters: Arc<[Type]>,
}

pub(super) struct Export {
    function: Func,
    parameters: Arc<[Type]>,
}

impl Prototype {
    /// `name` is `FUNCTION` or `INTERFACE#FUNCTION`.
    pub(super) fn new(component: &Component, name: &str) -> Result<Prototype, String> {
        let found = match name.split_once(IN_INTERFACE) {
            Some((interface, function)) => component
                .get_export_index(None, interface)
                .and_then(|interface| component.get_export(Some(&interface), function)),
            None => component.get_export(None, name),
        };
        let Some((ComponentItem::ComponentFunc(signature), function)) = found else {
            return Err(format!("it exports no function `{name}`"));
        };
        if signature.results().len() != 1 {
            return Err(format!("its export `{name}` has no result"));
        }
        let linked = wasi_component::link(Linker::new(component.engine()), component)?;
        Ok(Prototype {
            linked,
            function,
            parameters: signature.params().map(|(_, kind)| kind).collect(),
        })
    }

    pub(super) fn check_fit(&self, function: &Function) -> Result<(), String> {
        let (parameters, inputs) = (self.parameters.len(), function.inputs.len());
        match parameters == inputs {
            true => Ok(()),
            false => Err(format!(
                "its export has {parameters} parameter(s), but the function has {inputs} input(s)"
            )),
        }
    }

    pub(super) fn start(&self, sandbox: &mut Sandbox) -> wasmtime::Result<Export> {
        let instance = self.linked.instantiate(&mut sandbox.store)?;
        let function = instance.get_func(&mut sandbox.store, self.function);
        let function =
            function.ok_or_else(|| wasmtime::format_err!("its export is not a function"))?;
        Ok(Export { function, parameters: Arc::clone(&self.parameters) })
    }
}

impl Export {
    pub(super) fn call(
        &mut self,
        sandbox: &mut Sandbox,
        call: &Call,
        outputs: &mut Outputs,
    ) -> Result<(), Fault> {
        let (job, fails) = (call.first(1), |cause: String| Fault::Job(Failure::new(cause)));
        call.check(job).map_err(Fault::Job)?;
        let arguments = job.iter().zip(&*self.parameters).zip(&call.layout.inputs).map(
            |((value, kind), input)| {
                lower(value, kind).map_err(|misfit| fails(format!("{} {misfit}", input.label())))
            },
        );
        let arguments = arguments.collect::<Result<Vec<_>, _>>()?;
        let mut results = [Val::Bool(false)];
        sandbox.begin_jobs(1, job);
        self.function.call(&mut sandbox.store, &arguments, &mut results)?;

        let lift = |given| {
            lift(given).map_err(|cause| fails(format!("its result cannot be sent: {cause}")))
        };
        let [result] = results;
        let success = match result {
            Val::Result(Ok(None)) => return Ok(()),
            Val::Result(Ok(Some(success))) => *success,
            Val::Result(Err(None)) => return Err(fails("it returned an error".into())),
            Val::Result(Err(Some(error))) => {
                let error = lift(*error)?;
                return Err(fails(
                    error.as_str().map_or_else(|| error.shortened(500), String::from),
                ));
            }
            other => other,
        };
        match success {
            Val::Option(None) => Ok(()),
            given => call.give_present(lift(given)?, outputs).map_err(Fault::Job),
        }
    }
}
