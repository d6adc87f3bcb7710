//! The steps `http`, `run` and `sleep`, each of which asks a context function for one answer.

use std::sync::Arc;
use std::time::Duration;

use flowcore::manifest::{Function, Input, Output, Sends};
use flowcore::{Failure, Value};
use flowsteps::{Operator, Record, Request};

use crate::context::{Answer, AsyncFunction, AsyncJob, Context};
use crate::layout::Layout;

pub(crate) struct RequestStep {
    operator: Arc<Operator>,
    function: AsyncFunction,
    /// The layout that the context function would have, and the outputs that it sends there.
    layout: Layout,
    ports: Vec<usize>,
}

fn request_of(operator: &Operator) -> &Request {
    let Operator::Request(request) = operator else { unreachable!("the step is a request") };
    request
}

impl RequestStep {
    pub(crate) fn new(operator: Arc<Operator>) -> RequestStep {
        let (path, used) = request_of(&operator).function();
        let found = flowcore::context::find(path).zip(AsyncFunction::find(path));
        let (signature, function) = found.expect("steps name real context functions");
        let inputs = signature.inputs.iter().map(|port| Input {
            name: port.name.into(),
            types: port.parsed_types(),
            ..Input::default()
        });
        let outputs = signature.outputs.iter().map(|_| Output::default()).collect();
        let inner = Function { inputs: inputs.collect(), outputs, ..Function::default() };
        let ports = (0..signature.outputs.len())
            .filter(|port| used.contains(&signature.outputs[*port].name));
        let ports = Vec::from_iter(ports);
        let (layout, _) =
            Layout::new(&inner, &Vec::from_iter(ports.iter().copied().map(Sends::Output)), false);
        RequestStep { operator, function, layout, ports }
    }

    /// The inputs of the context function for a packed record, or `None` if the record passes by.
    pub(crate) fn request(&self, input: &Value) -> Result<Option<Vec<Value>>, Failure> {
        request_of(&self.operator).inputs(&Record::unpack(input)?.value)
    }

    /// Turns the context function's answer into the step's.
    pub(crate) fn answer(&self, input: &Value, answer: Answer) -> Answer {
        let Ok(outputs) = &answer.outputs else { return answer };
        let given = |port: &usize| Some(outputs.iter().find(|(other, _)| other == port)?.1.clone());
        let used = Vec::from_iter(self.ports.iter().filter_map(given));
        let answered = Record::unpack(input).and_then(|mut record| {
            request_of(&self.operator).answer(&mut record.value, &used).map(|()| record)
        });
        // Of the statuses that get this far, only these two ask the client to try again.
        let may_pass = matches!(used.first().and_then(Value::as_u64), Some(408 | 425));
        match answered {
            Err(cause) if !may_pass => Answer::permanent(cause),
            outcome => Answer::new(outcome.map(|record| vec![(0, record.pack())])),
        }
    }
}

impl Context<'_> {
    pub(crate) fn start_request(
        &mut self,
        step: &RequestStep,
        timeout: Option<Duration>,
        input: &Value,
    ) -> AsyncJob {
        let answer = match step.request(input) {
            Ok(Some(inputs)) => {
                let function = (step.function, request_of(&step.operator).accepted());
                return self.start_async_job(function, &step.layout, timeout, &inputs);
            }
            Ok(None) => Answer::new(Ok(Vec::new())),
            Err(cause) => Answer::permanent(cause),
        };
        AsyncJob::Timer(self.control.clock().now(), Some(answer))
    }
}
