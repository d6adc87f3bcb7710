//! How large a flow would be once flattened, worked out without flattening it.

use flowcore::limits::FUNCTIONS;

use super::{Program, Target};
use crate::definition::{Flow, Initializer, Outcome, Port};
use crate::diagnostic::Diagnostic;
use crate::limits::{COPIED_BYTES, FLOW_NESTING, PARTS, SUB_FLOWS};

#[derive(Clone, Copy, Default)]
pub(super) struct Size {
    functions: usize,
    sub_flows: usize,
    parts: usize,
    initializer_bytes: usize,
    nesting: usize,
}

impl Size {
    /// Measures a flow. An error points at the process with which the flow passes a limit.
    pub(super) fn of(
        flow: &Flow,
        targets: &[Option<Target>],
        program: &Program,
    ) -> Result<Size, Diagnostic> {
        let links = flow.connections.iter().map(|connection| {
            connection.to.len() * if connection.outcome == Outcome::Always { 2 } else { 1 }
        });
        let links: usize = links.sum();
        let mut size = Size {
            parts: 1 + flow.inputs.len() + flow.outputs.len() + links,
            initializer_bytes: initializer_bytes(&flow.inputs) + initializer_bytes(&flow.outputs),
            nesting: 1,
            ..Size::default()
        };
        size.check().map_err(|error| error.or_at(Some(flow.name.span)))?;
        for (process, target) in flow.processes.iter().zip(targets) {
            let Some(target) = *target else { continue };
            let written = process.initializers.iter().map(|(_, initializer)| initializer.bytes());
            size.initializer_bytes += written.sum::<usize>();
            size.parts += 1 + program.inputs(target).len();
            if let Target::Flow(index) = target {
                let inner = program.flows[index].size;
                size.functions += inner.functions;
                size.sub_flows += inner.sub_flows + 1;
                size.parts += inner.parts + program.outputs(target).len();
                size.initializer_bytes += inner.initializer_bytes;
                size.nesting = size.nesting.max(inner.nesting + 1);
            } else {
                size.functions += 1;
                size.initializer_bytes += initializer_bytes(program.inputs(target));
            }
            size.check().map_err(|error| error.or_at(Some(process.source.span)))?;
        }
        Ok(size)
    }

    fn check(&self) -> Result<(), Diagnostic> {
        let counts = [
            (self.functions, FUNCTIONS, "functions"),
            (self.sub_flows, SUB_FLOWS, "sub-flows"),
            (self.parts, PARTS, "processes, ports and connections"),
            (self.initializer_bytes, COPIED_BYTES, "bytes of initializers"),
        ];
        match counts.into_iter().find(|(count, limit, _)| count > limit) {
            Some((_, limit, what)) => Err(over_limit(limit, what)),
            None if self.nesting > FLOW_NESTING => Err(too_deep()),
            None => Ok(()),
        }
    }
}

fn initializer_bytes(ports: &[Port]) -> usize {
    ports.iter().flat_map(|port| &port.initializer).map(Initializer::bytes).sum()
}

pub(crate) fn over_limit(limit: usize, what: &str) -> Diagnostic {
    Diagnostic::new(format!("once flattened, the flow would pass the limit of {limit} {what}"))
}

pub(super) fn too_deep() -> Diagnostic {
    Diagnostic::new(format!("flows are nested deeper than the limit of {FLOW_NESTING} levels"))
}
