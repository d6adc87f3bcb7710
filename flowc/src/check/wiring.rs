//! Where values go through ports alone, passing no function.

use std::collections::HashSet;

use flowcore::graph::Edges;

use super::{Flow, Process};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::resolve::Target;

/// A set of the inputs or of the outputs of one definition.
pub(super) type PortSet = u64;

pub(super) fn members(mut set: PortSet) -> impl Iterator<Item = usize> + Clone {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize)?;
        set &= set - 1;
        Some(lowest)
    })
}

/// A flow as the flow that uses it sees it: bare wires, and all its functions as one.
#[derive(Default)]
pub(super) struct Wiring {
    /// For each output, the inputs that are wired straight to it.
    wired: Vec<PortSet>,
    /// For each input, the inputs that share a function's input with it, itself included. The set
    /// is empty if the input feeds no function.
    pub(super) merged: Vec<PortSet>,
    /// The outputs that a function feeds.
    pub(super) computed: PortSet,
}

impl Wiring {
    /// Summarizes a flow, which must have no cycle of ports.
    pub(super) fn of(flow: &Flow, flows: &[Flow]) -> Wiring {
        let edges = Edges::new(flow.points.len(), wires(flow, flows).into_iter());
        let mut fed_by: Vec<PortSet> = vec![0; flow.points.len()];
        (0..flow.definition.inputs.len()).for_each(|input| fed_by[input] = 1 << input);
        for point in edges.order() {
            edges.from(point).iter().for_each(|next| fed_by[*next] |= fed_by[point]);
        }

        let mut merged = vec![0; flow.definition.inputs.len()];
        let mut results = Vec::new();
        for process in &flow.processes {
            for input in 0..process.inputs.len() {
                let fed = |input| fed_by[process.input_point(input)];
                let together = members(process.merged(input, flows)).fold(0, |all, i| all | fed(i));
                if together != 0 {
                    members(fed(input)).for_each(|own| merged[own] |= together);
                }
            }
            results.push(process.point);
            results.extend(process.computed_outputs(flows));
        }

        let computed = edges.reach(results);
        let outputs = 0..flow.definition.outputs.len();
        let is_computed = |output: &usize| computed.has(flow.output_point(*output));
        Wiring {
            wired: outputs.clone().map(|output| fed_by[flow.output_point(output)]).collect(),
            merged,
            computed: outputs.filter(is_computed).map(|output| 1 << output).sum(),
        }
    }
}

impl Process<'_> {
    fn wiring<'a>(&self, flows: &'a [Flow]) -> Option<&'a Wiring> {
        match self.target {
            Some(Target::Flow(index)) => Some(&flows[index].wiring),
            _ => None,
        }
    }

    /// The inputs that end at a function input together with this one, itself included.
    pub(super) fn merged(&self, input: usize, flows: &[Flow]) -> PortSet {
        self.wiring(flows).map_or(1 << input, |wiring| wiring.merged[input])
    }

    /// The points of a sub-flow's outputs that its functions feed.
    pub(super) fn computed_outputs(&self, flows: &[Flow]) -> impl Iterator<Item = usize> {
        let computed = self.wiring(flows).map_or(0, |wiring| wiring.computed);
        members(computed).map(|output| self.output_point(output))
    }
}

/// The flow's links, and the bare wires through its sub-flows, as pairs of points.
pub(super) fn wires(flow: &Flow, flows: &[Flow]) -> Vec<(usize, usize)> {
    let mut wires: Vec<_> = flow.links.iter().map(|link| (link.from.point, link.to)).collect();
    for process in &flow.processes {
        let Some(wiring) = process.wiring(flows) else { continue };
        for (output, inputs) in wiring.wired.iter().enumerate() {
            let to = process.output_point(output);
            wires.extend(members(*inputs).map(|input| (process.input_point(input), to)));
        }
    }
    wires
}

/// Reports each cycle of bare ports, and removes its links so that later walks end.
pub(super) fn cut_port_cycles(flow: &mut Flow, flows: &[Flow], diagnostics: &mut Diagnostics) {
    let component = Edges::new(flow.points.len(), wires(flow, flows).into_iter()).components();
    let mut reported = HashSet::new();
    flow.links.retain(|link| {
        let in_cycle = component[link.from.point] == component[link.to];
        if in_cycle && reported.insert(component[link.to]) {
            let message = "this connection is in a cycle of ports with no function on it";
            diagnostics.report(
                Diagnostic::error(link.written.span, message)
                    .related(Some(link.from.written.span), "values come back here"),
            );
        }
        flow.excused[link.to] |= in_cycle;
        !in_cycle
    });
}
