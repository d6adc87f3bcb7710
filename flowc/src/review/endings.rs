//! Functions that gather a stream until a null, which never comes.

use std::cell::LazyCell;

use flowcore::manifest::Connection;
use flowcore::signature::{Flush, Given};

use super::net::Net;
use super::nulls::Nulls;
use crate::diagnostic::{Diagnostic, Diagnostics};

pub(super) fn unended(net: &Net, nulls: &Nulls, diagnostics: &mut Diagnostics) {
    let is_awaited =
        |it: &&Connection| net.given(it) == Some(Given::AtEnd) && needs_null(net, it.from);
    let sources = || net.edges.vertices().filter(|it| net.makes_stream(*it));
    let in_stream = LazyCell::new(|| net.edges.reach(sources()));
    for &Connection { from, .. } in net.flat.graph.connections.iter().filter(is_awaited) {
        if in_stream.has(from)
            && !nulls.can_reach(from)
            && let Some(span) = net.span(from)
        {
            diagnostics.report(
                Diagnostic::warning(span, "nothing ends the stream that this gathers")
                    .label("this gives its result only at a null")
                    .help("use `data/fold`, which gives its total when its stream ends")
                    .help("or send a null after the values, such as a reader's `eof`")
                    .help(
                        "a route drops a null, and so does a `when` without `value == null || …`",
                    ),
            );
        }
    }
}

/// Whether nothing but a null makes the function give its result.
fn needs_null(net: &Net, function: usize) -> bool {
    let is_always_zero = |input: usize| {
        let port = net.ports(function).start + input;
        let input = net.input(port);
        let mut given = input.once.iter().map(|once| &once.value).chain(&input.always);
        given.all(|value| value.as_f64() == Some(0.0))
            && !net.is_open(port)
            && net.feeds(port).all(|feed| feed.from == function)
    };
    net.gathering(function).is_some_and(|gathering| {
        gathering.flush == Flush::AtNull && gathering.batch_size.is_none_or(is_always_zero)
    })
}
