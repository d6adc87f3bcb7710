//! Finds each `from` that could mean either an input of a process or a part of its result.

use flowcore::manifest::{Implementation, Interface, Sends, Wasm};
use flowcore::signature::Signature;
use flowexpr::Field;

use super::ends::is_switch;
use super::links::select_type;
use super::{Flow, Point, Process, Start};
use crate::definition::{implied, input_named, named};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::resolve::{Function, Program, Target};

/// Warns of such routes, or refuses them in a strict program. `flows` are those that `flow` may
/// use.
pub(super) fn check(flow: &Flow, flows: &[Flow], program: &Program, diagnostics: &mut Diagnostics) {
    for start in flow.links.iter().map(|link| &link.from) {
        let (Point::Process(index)
        | Point::ProcessInput(index, _)
        | Point::SubFlowOutput(index, _)) = flow.points[start.point]
        else {
            continue;
        };
        let process = &flow.processes[index];
        let steps: Vec<_> = start.written.value.trim_matches('/').split('/').skip(1).collect();
        if start.sends != Sends::Failure && is_ambiguous(process, &steps, flows, program) {
            let error = describe(process, &steps, start);
            diagnostics.report(if program.is_strict { error } else { error.into_warning() });
        }
    }
}

fn is_ambiguous(process: &Process, steps: &[&str], flows: &[Flow], program: &Program) -> bool {
    let Some((word, rest)) = steps.split_first() else { return false };
    let Some(input) = input_named(process.inputs, word) else { return false };
    let output = named(process.outputs, word);
    let can_be_field = || {
        let result = implied(process.outputs).map(|output| &process.outputs[output].types);
        result.is_some_and(|types| select_type(types, steps).is_ok())
    };
    match (process.target, output) {
        (Some(_), Some(_)) if select_type(&process.inputs[input].types, rest).is_err() => false,
        (Some(Target::Flow(inner)), Some(output)) => !is_wire(&flows[inner], input, output),
        (Some(Target::Flow(_)), None) => can_be_field(),
        (Some(Target::Function(function)), Some(output)) => {
            let signature = program.functions[function].signature;
            !signature.is_some_and(|signature| continues(signature, input, output))
        }
        (Some(Target::Function(function)), None) => {
            let function = &program.functions[function];
            (function.declares_whole || can_be_field()) && may_give_field(function, input, word)
        }
        (None, _) => false,
    }
}

/// Whether a flow's output gives exactly what arrives at one of its inputs.
fn is_wire(flow: &Flow, input: usize, output: usize) -> bool {
    let mut feeds = flow.links.iter().filter(|link| link.to == flow.output_point(output));
    let is_bare = |start: &Start| start.route.is_empty() && start.when.is_none();
    feeds.next().is_some_and(|link| link.from.point == input && is_bare(&link.from))
        && feeds.next().is_none()
        && flow.definition.outputs[output].initializer.is_none()
}

/// Whether a built-in function's output is the input's own value, or the next state for that input.
fn continues(signature: &Signature, input: usize, output: usize) -> bool {
    let gathering = signature.traits.gathering;
    signature.outputs[output].is_echo
        || gathering.is_some_and(|gathering| gathering.state.contains(&(output, input)))
}

/// Whether the result may have a field `name` that is not simply the value at `input`.
fn may_give_field(function: &Function, input: usize, name: &str) -> bool {
    match (&function.expression, &function.implementation) {
        (Some(expression), _) => {
            ![Field::Absent, Field::Variable(input)].contains(&expression.field(name))
        }
        (_, Implementation::Wasm(Wasm { interface: Interface::Numeric, .. })) => false,
        // A switch's cases cannot be named as its inputs are.
        _ => !is_switch(function),
    }
}

fn describe(process: &Process, steps: &[&str], start: &Start) -> Diagnostic {
    let (alias, word, route) = (process.alias, steps[0], steps.join("/"));
    let part =
        if named(process.outputs, word).is_some() { "the output" } else { "the result's field" };
    let taken = if matches!(start.sends, Sends::Input(_)) { "the input" } else { part };
    let message =
        format!("`{alias}/{word}` could mean either the input `{word}` or {part} `{word}`");
    Diagnostic::error(start.written.span, message)
        .label(format!("as written, this is {taken}"))
        .help(format!("write `{alias}/input:{route}` for the value that came in"))
        .help(format!("write `{alias}/output:{route}` for {part}"))
}
