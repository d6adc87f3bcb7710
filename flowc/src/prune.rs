//! Removes the pure functions whose output reaches no context function, and the settings that are
//! not used.

use std::collections::HashSet;

use flowcore::Value;
use flowcore::graph::Edges;
use flowcore::manifest::{Function, Manifest, Sends};
use flowcore::signature::{Class, Waiting};

use crate::diagnostic::{Diagnostic, Report};
use crate::flatten::{Flat, Use};
use crate::span::Span;

pub(crate) fn prune(flat: Flat, report: &mut Report) -> Manifest {
    let Flat { mut graph, classes, uses, spans, .. } = flat;
    let senders = graph.connections.iter().map(|connection| (connection.to, connection.from));
    let gates = graph.gates.iter();
    let gates = gates.flat_map(|gate| gate.body.iter().map(|member| (*member, gate.function)));
    let is_context = |function: &usize| matches!(classes[*function], Class::Source | Class::Effect);
    let needed = Edges::new(classes.len(), senders.chain(gates));
    let is_effect = |function: &usize| classes[*function] == Class::Effect;
    let effective = needed.reach((0..classes.len()).filter(is_effect));
    for (function, span) in
        spans.iter().enumerate().filter(|(function, _)| !effective.has(*function))
    {
        warn_of_a_timer(&graph.functions[function], *span, report);
    }
    let needed = needed.reach((0..classes.len()).filter(is_context));

    // For a function that stays, this is its new index.
    let mut kept_before = vec![0];
    for function in 0..classes.len() {
        kept_before.push(kept_before[function] + usize::from(needed.has(function)));
    }
    warn(&uses, &kept_before, report);

    let renumber = |function: &mut usize| {
        let stays = needed.has(*function);
        *function = kept_before[*function];
        stays
    };
    let mut indexes = 0..;
    graph.functions.retain(|_| indexes.next().is_some_and(|index| needed.has(index)));
    let inputs = graph.functions.iter_mut().flat_map(|function| &mut function.inputs);
    for gate in inputs.flat_map(|input| &mut input.once).flat_map(|once| &mut once.gate) {
        renumber(gate);
    }
    graph.connections.retain_mut(|link| renumber(&mut link.from) && renumber(&mut link.to));
    graph.gates.retain_mut(|gate| {
        gate.body.retain_mut(renumber);
        gate.stream_inputs.retain_mut(|(function, _)| renumber(function));
        renumber(&mut gate.function)
    });
    graph.first_record.take_if(|(function, _)| !renumber(function));
    drop_unset_settings(&mut graph);
    graph
}

/// Removes the settings at the end of each function's inputs that are unset and are not sent on.
fn drop_unset_settings(graph: &mut Manifest) {
    let sent_on: HashSet<(usize, usize)> = (graph.connections.iter())
        .filter_map(
            |it| if let Sends::Input(port) = it.sends { Some((it.from, port)) } else { None },
        )
        .collect();
    for (id, function) in graph.functions.iter_mut().enumerate() {
        let Some(signature) = flowstdlib::signature(&function.implementation) else { continue };
        for (port, declared) in signature.inputs.iter().enumerate().rev() {
            let is_unset = function.inputs[port].always.as_ref().is_some_and(Value::is_null);
            if !declared.is_setting || !is_unset || sent_on.contains(&(id, port)) {
                break;
            }
            function.inputs.pop();
        }
    }
    for gate in &mut graph.gates {
        gate.stream_inputs.retain(|&(id, port)| port < graph.functions[id].inputs.len());
    }
}

/// Warns if a function that leads to no effect is a timer, since the run will not wait for it.
fn warn_of_a_timer(function: &Function, span: Option<Span>, report: &mut Report) {
    let signature = flowstdlib::signature(&function.implementation);
    if let Some(span) =
        span.filter(|_| signature.is_some_and(|it| it.traits.waiting == Waiting::ForTimer))
    {
        let message = format!(
            "`{}` never waits: its output reaches nothing that prints, writes or sends",
            function.path
        );
        let help = "send the values through it on their way, or give the process that is to wait a `delay`";
        report.diagnostics.report(Diagnostic::warning(span, message).help(help));
    }
}

/// Warns of each outermost process that is removed whole, unless it is written in a library.
fn warn(uses: &[Use], kept_before: &[usize], report: &mut Report) {
    let mut told_up_to = 0;
    for Use { alias, span, functions } in uses {
        let is_removed = kept_before[functions.start] == kept_before[functions.end];
        let is_new = !functions.is_empty() && functions.start >= told_up_to;
        if is_removed && is_new && !report.sources.file(span.file).is_in_library() {
            told_up_to = functions.end;
            let message = format!("`{alias}` is removed: its output reaches no context function");
            report.diagnostics.report(Diagnostic::warning(*span, message));
        }
    }
}
