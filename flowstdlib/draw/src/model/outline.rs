//! Takes out of a manifest what the compiler added for steps, and joins the wires across the gaps.

use std::collections::{HashMap, HashSet};

use flowcore::manifest::{CALL_GATE, Connection, Function, Implementation, Input, Manifest, Sends};
use flowcore::step::{Op, Step, WriteFormat};

/// The input at which a function keeps the record that a step is working on.
const HELD: &str = "held";

/// A manifest that has one function for each step.
pub(super) struct Outline {
    pub(super) manifest: Manifest,
    /// For each function, those of the whole manifest that it stands for.
    pub(super) originals: Vec<Vec<usize>>,
}

pub(super) fn step_of(function: &Function) -> Option<&Step> {
    if let Implementation::Step(step) = &function.implementation { Some(step) } else { None }
}

fn op_of(function: &Function) -> Option<&Op> {
    step_of(function).map(|step| &step.op)
}

/// Whether the function stands for a step that the author wrote.
fn is_written(function: &Function) -> bool {
    step_of(function).is_some_and(|step| match &step.op {
        Op::Write(write) => write.format != WriteFormat::Print,
        _ => !step.written.is_empty(),
    })
}

/// Gives `None` for a flow that has no steps.
pub(super) fn outline(whole: &Manifest) -> Option<Outline> {
    let functions = &whole.functions;
    functions.iter().find_map(step_of)?;
    let shown_as = representatives(functions);
    let manifest = Manifest { name: whole.name.clone(), ..Manifest::default() };
    let (mut outline, mut places) = (Outline { manifest, originals: Vec::new() }, HashMap::new());
    for (id, function) in functions.iter().enumerate().filter(|(id, _)| shown_as[*id] == Some(*id))
    {
        places.insert(id, outline.originals.len());
        outline.originals.push(Vec::new());
        outline.manifest.functions.push(simplified(function));
    }
    let place_of = |id: usize| Some(places[&shown_as[id]?]);
    for id in 0..functions.len() {
        place_of(id).into_iter().for_each(|place| outline.originals[place].push(id));
    }

    let mut leaving = vec![Vec::new(); functions.len()];
    let valid = whole.connections.iter().filter(|it| it.from.max(it.to) < functions.len());
    valid.filter(|it| !is_bookkeeping(functions, it)).for_each(|it| leaving[it.from].push(it));
    for first in leaving.iter().flatten() {
        let Some(from) = place_of(first.from) else { continue };
        let sender = &outline.manifest.functions[from];
        let mut start = Connection { from, ..(*first).clone() };
        if step_of(sender).is_some() && start.sends != Sends::Failure {
            let has_ways = shown_as[first.from] == Some(first.from) && sender.outputs.len() > 1;
            start.sends = if has_ways { start.sends } else { Sends::Whole };
            start.route.clear();
        }
        let is_a_step = step_of(sender).is_some();
        let (mut pending, mut seen) = (vec![start], HashSet::new());
        while let Some(wire) = pending.pop() {
            match place_of(wire.to) {
                Some(to) if to == from && is_a_step => {}
                Some(to) => {
                    let input = if shown_as[wire.to] == Some(wire.to) { wire.input } else { 0 };
                    outline.manifest.connections.push(Connection { to, input, ..wire });
                }
                None if seen.insert((wire.to, wire.sends)) => {
                    pending.extend(leaving[wire.to].iter().rev().map(|next| joined(&wire, next)));
                }
                None => {}
            }
        }
    }
    Some(outline)
}

/// For each function, the one whose box it is in, or `None` if wires only pass through it.
fn representatives(functions: &[Function]) -> Vec<Option<usize>> {
    let written = functions.iter().enumerate().filter(|(_, function)| is_written(function));
    let steps: HashMap<&str, usize> = written.map(|(id, it)| (it.path.as_str(), id)).collect();
    let asks = functions.iter().filter(|function| matches!(op_of(function), Some(Op::Ask(_))));
    let asks: HashSet<&str> = asks.map(Function::process_path).collect();
    let represent = |(id, function): (usize, &Function)| {
        let path = function.path.as_str();
        // An `ask` is one box, from which wires go to its tools and back.
        let owner = match op_of(function) {
            Some(Op::Arguments(_)) if !is_written(function) => path.rsplit_once('/').map(|it| it.0),
            Some(_) => Some(function.process_path()),
            None => None,
        };
        if let Some(ask) = owner.filter(|owner| asks.contains(owner)).and_then(|it| steps.get(it)) {
            return Some(*ask);
        }
        let call = (super::fold::paths_around(path).filter_map(|path| steps.get(path).copied()))
            .last()
            .filter(|step| matches!(op_of(&functions[*step]), Some(Op::Arguments(_))));
        let Some(call) = call.filter(|_| !is_written(function)) else {
            return (is_written(function) || !function.is_of_a_step()).then_some(id);
        };
        let own = &functions[call];
        match &path[own.path.len() + 1..] {
            CALL_GATE => Some(call),
            _ if function.only_serves_a_step() => None,
            // A function or a built-in flow that is called has the position of the step. A gate of
            // a user's flow has that too, and the processes of such a flow have their own.
            _ if function.position == own.position => Some(call),
            _ => Some(id),
        }
    };
    functions.iter().enumerate().map(represent).collect()
}

/// Whether a connection only helps a step to keep track of its record, or takes a record past it.
fn is_bookkeeping(functions: &[Function], connection: &Connection) -> bool {
    let (sender, receiver) = (&functions[connection.from], &functions[connection.to]);
    let is_to_held = receiver.inputs.get(connection.input).is_some_and(|input| input.name == HELD);
    match (op_of(sender), op_of(receiver)) {
        (_, Some(Op::Blame)) => true,
        (Some(Op::Branch(_)), _) if !is_written(sender) && connection.sends == Sends::Output(1) => {
            true
        }
        (Some(Op::Collect(_)), _) | (_, None | Some(Op::Join { .. })) => false,
        _ => is_to_held,
    }
}

/// Continues a wire along a connection that leaves a hidden function.
fn joined(wire: &Connection, next: &Connection) -> Connection {
    Connection {
        from: wire.from,
        sends: if next.sends == Sends::Failure { next.sends } else { wire.sends },
        route: [&wire.route[..], &next.route].concat(),
        conditions: [&wire.conditions[..], &next.conditions].concat(),
        to: next.to,
        input: next.input,
    }
}

/// Leaves a step no names or initializers on its inputs, since its author wrote none.
fn simplified(function: &Function) -> Function {
    let mut function = function.clone();
    if step_of(&function).is_some() {
        function.inputs.fill(Input::default());
    }
    function
}
