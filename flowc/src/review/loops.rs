//! Loops in which every function waits for another.

use std::collections::HashSet;

use flowcore::graph::Edges;

use super::net::Net;
use crate::diagnostic::{Diagnostic, Diagnostics};

pub(super) fn unstarted(net: &Net, diagnostics: &mut Diagnostics) {
    if !net.flat.graph.connections.iter().any(|it| net.is_on_loop(it)) {
        return;
    }
    let supplied = supplied(net);
    let starved = net.flat.graph.connections.iter().filter(|it| !supplied[net.end_of(it)]);
    if starved.clone().next().is_none() {
        return;
    }
    let component =
        Edges::new(net.component.len(), starved.clone().map(|it| (it.from, it.to))).components();
    // A loop that waits for another one is not to blame.
    let after = starved.clone().filter(|it| component[it.from] != component[it.to]);
    let mut settled: HashSet<_> = after.map(|it| component[it.to]).collect();
    let mut told = HashSet::new();
    let mut candidates: Vec<_> = starved.collect();
    // The input that a function feeds for itself is the likeliest to need the first value.
    candidates.sort_by_key(|it| (it.from != it.to, it.to));
    for connection in candidates {
        let port = net.end_of(connection);
        if let Some(span) = net.span(connection.to)
            && settled.insert(component[connection.to])
            && told.insert(span)
        {
            let (name, key) = (net.name(port), net.key(port));
            diagnostics.report(
                Diagnostic::warning(span, format!("nothing starts the loop through `{name}`"))
                    .label("this waits for a value that depends on its own result")
                    .help(format!("give it a first value: `input.{key} = {{ once = VALUE }}`")),
            );
        }
    }
}

/// Says for each port whether a value can ever be there.
fn supplied(net: &Net) -> Vec<bool> {
    let ends = net.flat.graph.connections.iter().map(|it| (it.from, net.end_of(it)));
    let ends = Edges::new(net.component.len(), ends);
    let mut lacking: Vec<_> = ends.vertices().map(|function| net.ports(function).len()).collect();
    let is_given = |port: &usize| {
        let input = net.input(*port);
        input.always.is_some() || !input.once.is_empty() || net.is_open(*port)
    };
    let mut pending: Vec<_> = (0..net.owner.len()).filter(is_given).collect();
    pending.extend(ends.vertices().filter(|it| lacking[*it] == 0).flat_map(|it| ends.from(it)));
    let mut supplied = vec![false; net.owner.len()];
    while let Some(port) = pending.pop() {
        if !std::mem::replace(&mut supplied[port], true) {
            let function = net.owner[port];
            lacking[function] -= 1;
            if lacking[function] == 0 {
                pending.extend(ends.from(function));
            }
        }
    }
    supplied
}
