//! Inputs of one function that are fed from the same records, and can fall out of step.
//!
//! A function pairs values in the order they come. If a record reaches one input and not the other,
//! every later pair is wrong.

use std::collections::HashSet;

use flowcore::manifest::{Connection, Sends};
use flowcore::signature::Class;

use super::amounts::{Amount, Amounts};
use super::lineage::{Filter, Lineage, Origin, Reason, Way};
use super::net::Net;
use crate::diagnostic::{Diagnostic, Diagnostics};

pub(super) fn out_of_step(net: &Net, amounts: &Amounts, diagnostics: &mut Diagnostics) {
    let (mut lineage, mut told) = (Lineage::new(net), HashSet::new());
    // The first port of the current function that each origin feeds, with the way there.
    let mut firsts: Vec<(usize, Way)> = Vec::new();
    for &function in &net.order {
        firsts.clear();
        // Whether the function has one job for each record that comes the way in `firsts`.
        let mut keeps_step = !net.makes_stream(function);
        for port in net.ports(function) {
            let way = lineage.enter(port);
            let is_state = net.feeds(port).any(|feed| net.is_on_loop(feed));
            if is_state || amounts.inputs[port].is_none() {
                continue;
            }
            let Some(way) = way else {
                keeps_step = false;
                continue;
            };
            let Some(&(first, other)) = firsts.iter().find(|(_, it)| it.origin == way.origin)
            else {
                firsts.push((port, way));
                continue;
            };
            let gaps = [(first, lineage.only_on(other, way)), (port, lineage.only_on(way, other))];
            if gaps.iter().all(|(_, filter)| filter.is_none()) {
                continue;
            }
            keeps_step = false;
            // A single record has no later one to be confused with.
            let is_single = matches!(way.origin, Origin::Jobs(origin)
                if amounts.jobs[origin] == Amount::One && net.scope[origin] == net.scope[function]);
            if let Some(span) = net.visible(function)
                && !is_single
                && told.insert(span)
            {
                let message =
                    format!("`{}` and `{}` can fall out of step", net.name(first), net.name(port));
                let warning = Diagnostic::warning(span, message)
                    .label("if a record reaches only one of them, every later pair is wrong");
                let gaps = gaps.into_iter().filter_map(|(port, filter)| Some((port, filter?)));
                let warning = gaps.fold(warning, |warning, (port, filter)| {
                    let words = format!("`{}` {}", net.name(port), describe(net, filter));
                    warning.related(net.span(filter.connection.from), words)
                });
                diagnostics.report(
                    warning
                        .help("send the record whole to one input, and take its parts there")
                        .help(
                            "or set `strict = true` in the root flow, which makes a gap a failure",
                        ),
                );
            }
        }
        if keeps_step && let [(_, way)] = firsts[..] {
            lineage.jobs[function] = way;
        }
    }
}

/// Says when a filter drops a record, in words that follow the name of the input that misses it.
fn describe(net: &Net, filter: &Filter) -> String {
    let (process, sent) = (process(net, filter.connection.from), sent(net, filter.connection));
    match filter.reason {
        Reason::Missing(_) => format!("gets nothing when `{sent}` is missing"),
        Reason::When(..) => {
            let position = filter.position.unwrap_or_default();
            format!("gets nothing when the `when` at {position} drops `{sent}`")
        }
        Reason::Invalid(_, kind) => {
            format!("gets nothing when what `{process}` reads is not {kind}")
        }
        Reason::Test(test, _) => format!("needs `{sent}`, which is given only when {test}"),
        Reason::Failure(_) => format!("gets nothing when `{process}` fails and the run goes on"),
    }
}

/// The path of the process that a user knows a function by.
fn process<'a>(net: &Net<'a>, function: usize) -> &'a str {
    let path = net.function(function).path.as_str();
    let is_internal = net.flat.classes[function] == Class::Internal;
    path.rsplit_once('/').filter(|_| is_internal).map_or(path, |(flow, _)| flow)
}

/// What a connection sends, as its `from` would name it.
fn sent(net: &Net, connection: &Connection) -> String {
    let sender = net.function(connection.from);
    let port = match connection.sends {
        Sends::Output(output) => sender.outputs[output].name.as_str(),
        Sends::Input(input) => sender.inputs[input].label(),
        Sends::Whole | Sends::Failure => "",
    };
    let steps = [process(net, connection.from), port].into_iter().filter(|step| !step.is_empty());
    Vec::from_iter(steps.chain(connection.route.iter().map(String::as_str))).join("/")
}
