//! Tells a null that is meant to end a stream from one that was only a record's field.
//!
//! The two are the same value, so they are told apart by where they can come from.

use flowcore::Value;
use flowcore::graph::Edges;
use flowcore::manifest::{Connection, Function, Implementation, Manifest, Sends};
use flowcore::signature::{Class, Flush};
use flowexpr::Expression;

use super::role::traits_of;
use super::validate::signature_of;
use super::wiring::Wiring;

/// Sets `Link::picks_null` and `Condition::may_get_end`.
pub(super) fn classify(manifest: &Manifest, wiring: &mut Wiring) {
    let (functions, connections) = (&manifest.functions, &manifest.connections);
    let flushes = |connection: &Connection| {
        let gathering = traits_of(&functions[connection.to]).gathering;
        gathering.is_some_and(|it| it.input == connection.input && it.flush != Flush::WhenFull)
    };
    if !connections.iter().any(|it| flushes(it) || !it.conditions.is_empty()) {
        return;
    }
    let (whole, routed): (Vec<_>, Vec<_>) = connections.iter().partition(|it| it.route.is_empty());
    // A total uses up the null that flushes it.
    let passes_on = |it: &&&Connection| {
        let gathering = traits_of(&functions[it.from]).gathering;
        gathering.is_none_or(|it| matches!(it.flush, Flush::AtEndSilently | Flush::AtNull))
    };
    let passes =
        Edges::new(functions.len(), whole.iter().filter(passes_on).map(|it| (it.from, it.to)));
    let writers = passes.vertices().filter(|id| writes_null(&functions[*id]));
    let marked = whole.iter().filter(|it| sends_end_mark(&functions[it.from], it)).map(|it| it.to);
    let has_end = passes.reach(writers.chain(marked));
    let is_expression =
        |id: &usize| matches!(functions[*id].implementation, Implementation::Expr(_));
    let pickers = passes.vertices().filter(is_expression).chain(routed.iter().map(|it| it.to));
    let has_field = passes.reach(pickers);

    let mut links_seen = vec![0; functions.len()];
    for connection in connections {
        let from = connection.from;
        let wired = &mut wiring.functions[from];
        let link = &mut wired.links[links_seen[from]];
        links_seen[from] += 1;
        let may_end = has_end.has(from) || sends_end_mark(&functions[from], connection);
        for (condition, written) in link.conditions.iter_mut().zip(&connection.conditions) {
            condition.may_get_end = may_end && written.steps == 0;
        }
        let is_own_result = makes_its_own_result(&functions[from]);
        link.picks_null = flushes(connection)
            && (!connection.route.is_empty() || has_field.has(from) && !may_end && !is_own_result);
        wired.is_checked |= link.picks_null;
    }
}

/// Whether the connection starts at an output such as `eof`.
pub(super) fn sends_end_mark(sender: &Function, connection: &Connection) -> bool {
    let Sends::Output(port) = connection.sends else { return false };
    signature_of(sender).ok().flatten().is_some_and(|signature| signature.outputs[port].is_end)
}

/// Whether the function is a total, or an inner part of a built-in flow that only gives arrays.
fn makes_its_own_result(function: &Function) -> bool {
    signature_of(function).ok().flatten().is_some_and(|signature| {
        signature.traits.gathering.is_some()
            || signature.class == Class::Internal
                && matches!(signature.outputs, [only] if only.types == "array/")
    })
}

/// Whether the flow's author has written a null that the function can give.
fn writes_null(function: &Function) -> bool {
    let is_null = |value: &Value| match value {
        Value::Array(array) => array.last().is_some_and(Value::is_null),
        other => other.is_null(),
    };
    match &function.implementation {
        Implementation::Expr(text)
            if Expression::parse(text).is_ok_and(|it| it.has_null_literal()) =>
        {
            true
        }
        // Only the author of such a function knows what its nulls mean.
        Implementation::Wasm(_) | Implementation::Host(_) => true,
        // The null default of an optional input is not passed on.
        Implementation::Context(_) => false,
        _ => function.inputs.iter().any(|input| {
            input.once.iter().map(|once| &once.value).chain(&input.always).any(is_null)
        }),
    }
}
