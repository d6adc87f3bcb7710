//! Divides each sub-flow that has parameters into its body and its stream side.

use std::collections::HashMap;

use flowcore::graph::{Reached, reach};
use flowcore::limits::PORTS;
use flowcore::manifest::{CallSettings, Gate};
use flowcore::signature::Class;

use super::Flat;
use super::layout::{Instance, Layout};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::limits::GATED_PARTS;
use crate::resolve::over_limit;

/// Finds the body and the stream inputs of every gate, in the order of the gates' functions.
pub(super) fn find(layout: &Layout, classes: &[Class]) -> Result<Vec<Gate>, Diagnostic> {
    let mut parts_before = vec![0];
    for instance in &layout.instances {
        let own = instance.flow.points.len() + instance.flow.links.len();
        parts_before.push(parts_before[parts_before.len() - 1] + own);
    }
    let gated = || layout.instances.iter().filter_map(|instance| Some((instance, instance.gate?)));
    let parts = gated().map(|(Instance { nodes, .. }, _)| {
        parts_before[layout.owner(nodes.end - 1) + 1] - parts_before[layout.owner(nodes.start)]
    });
    if parts.sum::<usize>() > GATED_PARTS {
        return Err(over_limit(GATED_PARTS, "parts inside sub-flows that have parameters"));
    }
    let mut divider = Divider { layout, classes, driven: HashMap::new() };
    // Inner gates first, because an outer one needs their bodies.
    let mut gates: Vec<_> =
        gated().rev().map(|(instance, gate)| divider.divide(instance, gate)).collect();
    gates.reverse();
    Ok(gates)
}

/// Refuses `call` where a call could not have its own copy of the body. Held inputs must be known.
pub(super) fn check_calls(flat: &Flat, diagnostics: &mut Diagnostics) {
    let functions = &flat.graph.functions;
    for gate in flat.graph.gates.iter().filter(|gate| gate.call != CallSettings::default()) {
        let inputs = gate
            .stream_inputs
            .iter()
            .map(|&(id, port)| (&functions[id], &functions[id].inputs[port]));
        let mut fed = inputs.filter(|(_, input)| input.always.is_none());
        let held = fed.clone().count() + functions[gate.function].inputs.len();
        let error = match fed.find(|(_, input)| !input.hold) {
            Some((function, input)) => Diagnostic::new(format!(
                "`call` needs calls that stand alone, but `{}/{}` is fed from outside the call",
                function.path,
                input.label()
            ))
            .help("a source inside a sub-flow is shared by its calls; read it outside, or `hold` that input"),
            None if held > PORTS => Diagnostic::new(format!("with `call`, at most {PORTS} parameters and held inputs may be fed from outside")),
            None => continue,
        };
        diagnostics.report(error.or_at(flat.spans[gate.function]));
    }
}

struct Divider<'a, 'p> {
    layout: &'a Layout<'p>,
    classes: &'a [Class],
    /// Maps a gate's node to its function, and to the nodes of its body that no inner gate drives.
    driven: HashMap<usize, (usize, Vec<usize>)>,
}

impl Divider<'_, '_> {
    fn divide(&mut self, instance: &Instance, gate: usize) -> Gate {
        let layout = self.layout;
        let node = |function: usize| layout.function_nodes[function];
        let inside = gate + 1..instance.functions.end;
        let inputs = 0..instance.flow.definition.inputs.len();
        let streams = inputs.filter(|input| instance.flow.parameters.binary_search(input).is_err());
        let streams = streams.map(|input| instance.nodes.start + input);
        let sources = inside.clone().filter(|function| self.classes[*function] == Class::Source);

        let by_parameter = self.downstream(instance, self.receivers_of(gate));
        let by_stream = self.downstream(instance, streams.clone().chain(sources.map(node)));
        let in_body = |node: &usize| by_parameter.has(*node) || !by_stream.has(*node);
        let own: Vec<_> = inside.clone().map(node).filter(in_body).collect();
        // A call lasts as long as those that it starts, so their bodies belong to its own.
        let drives = |gate: &usize| self.driven.get(gate).into_iter().flat_map(|(_, body)| body);
        let nested =
            reach(instance.nodes.clone(), own.iter().flat_map(drives).copied(), |node, next| {
                next.extend(drives(&node));
            });
        let (body, stream_side): (Vec<_>, Vec<_>) =
            inside.partition(|function| in_body(&node(*function)) || nested.has(node(*function)));

        let mut stream_inputs = Vec::new();
        let fed = stream_side.into_iter().flat_map(|function| self.receivers_of(function));
        reach(instance.nodes.clone(), streams.chain(fed), |node, next| {
            match layout.receiver(node) {
                Some(receiver) => stream_inputs.push((receiver.function, receiver.input)),
                None => next.extend(layout.hops(node).map(|(node, _)| node)),
            }
        });
        stream_inputs.retain(|(function, _)| body.binary_search(function).is_ok());
        stream_inputs.sort_unstable();

        let directly = own.into_iter().filter(|node| !nested.has(*node)).collect();
        self.driven.insert(node(gate), (gate, directly));
        Gate { function: gate, body, stream_inputs, call: instance.flow.definition.call }
    }

    /// Finds the nodes that `starts` reach inside the instance. A nested gate reaches all its body.
    fn downstream(&self, instance: &Instance, starts: impl Iterator<Item = usize>) -> Reached {
        reach(instance.nodes.clone(), starts, |node, next| {
            if let Some(receiver) = self.layout.receiver(node) {
                next.push(self.layout.function_nodes[receiver.function]);
            } else if let Some((gate, body)) = self.driven.get(&node) {
                next.extend(self.receivers_of(*gate).chain(body.iter().copied()));
            } else {
                next.extend(self.layout.hops(node).map(|(node, _)| node));
            }
        })
    }

    /// The nodes that a function's links end at.
    fn receivers_of(&self, function: usize) -> impl Iterator<Item = usize> + use<> {
        let nodes: Vec<_> =
            self.layout.sent_by(function).into_iter().map(|(node, _)| node).collect();
        nodes.into_iter()
    }
}
