//! Streams that meet what was made for one value.

use std::collections::HashSet;

use flowcore::manifest::Sends;

use super::amounts::{Amount, Amounts};
use super::net::Net;
use crate::diagnostic::{Diagnostic, Diagnostics};

pub(super) fn one_beside_stream(net: &Net, amounts: &Amounts, diagnostics: &mut Diagnostics) {
    let mut told = HashSet::new();
    for function in net.edges.vertices() {
        let with = |amount| net.ports(function).find(|port| amounts.inputs[*port] == Some(amount));
        let (Some(span), Some(one), Some(stream)) =
            (net.visible(function), with(Amount::One), with(Amount::Stream))
        else {
            continue;
        };
        if !told.insert(span) {
            continue;
        }
        let (single, many, key) = (net.name(one), net.name(stream), net.key(one));
        let message = format!("`{single}` gets one value, but `{many}` gets a stream");
        let warning = Diagnostic::warning(span, message).label("this runs only once");
        diagnostics.report(match net.feeds(one).next() {
            Some(feed) => warning.related(net.span(feed.from), "this sends one value").help(
                format!("to use the value for every job, add `hold = [\"{key}\"]` to this process"),
            ),
            None => warning.help(format!(
                "to use the value for every job, write `input.{key} = {{ always = … }}`"
            )),
        });
    }
}

/// Warns of a stream at a held input, where a second value is a failure.
pub(super) fn held_streams(net: &Net, amounts: &Amounts, diagnostics: &mut Diagnostics) {
    let mut told = HashSet::new();
    for (port, &function) in net.owner.iter().enumerate() {
        if net.input(port).hold
            && amounts.arriving(net, port) == Amount::Stream
            && let Some(span) = net.span(function)
            && told.insert(span)
        {
            let sender = net.feeds(port).find(|it| amounts.carried(net, it) == Amount::Stream);
            let message = format!("`{}` is held, but it gets a stream", net.name(port));
            diagnostics.report(
                Diagnostic::warning(span, message)
                    .label("this fails at the second value")
                    .related(sender.and_then(|it| net.span(it.from)), "this sends the stream")
                    .help("to use each value for one job, take the input out of `hold`")
                    .help("to keep only the first value, send the stream through `control/take`"),
            );
        }
    }
}

/// Warns of a stream that seeds a loop in the root flow. Only a sub-flow keeps the values of one
/// seed apart from those of the next.
pub(super) fn streams_that_seed(net: &Net, amounts: &Amounts, diagnostics: &mut Diagnostics) {
    let process = |function: usize| net.function(function).path.split_once('/').map(|it| it.0);
    let connections = net.flat.graph.connections.iter().filter(|it| net.is_on_loop(it));
    let in_root =
        connections.filter(|it| process(it.to).is_none() || process(it.from) != process(it.to));
    let mut loops: HashSet<_> = in_root.map(|it| net.component[it.to]).collect();
    for (port, &function) in net.owner.iter().enumerate() {
        let is_fed_back =
            net.feeds(port).any(|it| net.is_on_loop(it) && it.sends != Sends::Failure);
        let mut outside = net.feeds(port).filter(|it| !net.is_on_loop(it));
        if is_fed_back
            && let Some(seed) = outside.find(|it| amounts.carried(net, it) == Amount::Stream)
            && let Some(span) = net.span(function)
            && loops.remove(&net.component[function])
        {
            let message = format!("a stream seeds the loop at `{}`", net.name(port));
            diagnostics.report(
                Diagnostic::warning(span, message)
                    .label("a new value can come in while the last is still going round")
                    .related(net.span(seed.from), "this sends the stream")
                    .help("move the loop into a sub-flow, which takes one value at a time"),
            );
        }
    }
}
