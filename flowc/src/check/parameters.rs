//! Which of a flow's inputs seed a loop that is written in it.

use flowcore::graph::{Edges, reach};

use super::wiring::{members, wires};
use super::{Flow, Point};
use crate::definition::InputKind;

/// Finds the inputs that are parameters, in ascending order.
pub(super) fn infer(flow: &Flow, flows: &[Flow]) -> Vec<usize> {
    let inputs = &flow.definition.inputs;
    if inputs.is_empty() {
        return Vec::new();
    }
    // A sub-flow's functions count as one, so its own loops are not seen; its bare wires stay wires.
    let mut edges = wires(flow, flows);
    let mut function_inputs = Vec::new();
    for process in &flow.processes {
        for input in (0..process.inputs.len()).filter(|input| process.merged(*input, flows) != 0) {
            edges.push((process.input_point(input), process.point));
            function_inputs.push((process, input));
        }
        edges.extend(process.computed_outputs(flows).map(|output| (process.point, output)));
    }
    let edges = Edges::new(flow.points.len(), edges.into_iter());

    let component = edges.components();
    let mut fed_back = function_inputs;
    fed_back.retain(|(process, input)| {
        component[process.input_point(*input)] == component[process.point]
    });
    let on_or_after_loop = edges.reach(fed_back.iter().map(|(process, _)| process.point));

    let seeded = fed_back.iter().flat_map(|(process, input)| {
        members(process.merged(*input, flows)).map(|input| process.input_point(input))
    });
    let backwards = edges.reversed();
    let seeds = reach(edges.vertices(), seeded, |point, next| {
        if !(matches!(flow.points[point], Point::Process(_)) && on_or_after_loop.has(point)) {
            next.extend(backwards.from(point));
        }
    });
    let is_parameter = |input: &usize| match inputs[*input].kind {
        Some(kind) => kind == InputKind::Parameter,
        None => seeds.has(*input),
    };
    (0..inputs.len()).filter(is_parameter).collect()
}
