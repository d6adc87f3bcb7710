//! Functions that gather lines until a null, which never comes.

use std::collections::HashSet;

use flowcore::Value;
use flowcore::graph::Edges;
use flowcore::manifest::{Condition, Connection, Function, Implementation, Sends};
use flowexpr::Expression;

use super::net::Net;
use crate::check::SWITCH;
use crate::diagnostic::{Diagnostic, Diagnostics};

const LINE_READERS: [&str; 2] = ["stdio/readline", "file/read_lines"];
/// Each with the output that only a null makes it give.
const GATHERERS: [(&str, &str); 7] = [
    ("data/avg", "result"),
    ("data/bin_count", "bins"),
    ("data/count_by_key_step", "result"),
    ("data/fold_by_key_step", "outcome"),
    ("data/fold_step", "outcome"),
    ("data/max", "result"),
    ("data/min", "result"),
];

pub(super) fn unended(net: &Net, diagnostics: &mut Diagnostics) {
    let connections = net.flat.graph.connections.iter();
    let readers = net.edges.vertices().filter(|it| reads_lines(net.function(*it)));
    let gets_lines = net.edges.reach(readers);

    let open = net.flat.open.iter().map(|(function, _)| *function);
    let others = net.edges.vertices().filter(|it| may_make_null(net.function(*it)));
    let may_end = net.edges.reach(open.chain(others));

    let passing = connections.clone().filter(|it| passes_null(it));
    let ends = passing.clone().filter(|it| net.output_name(it) == Some("eof")).map(|it| it.to);
    let ways = Edges::new(net.component.len(), passing.map(|it| (it.from, it.to)));
    let gets_eof = ways.reach(ends);

    let mut told = HashSet::new();
    for &Connection { from, .. } in connections.filter(|it| is_sent_at_null(net, it)) {
        if gets_lines.has(from)
            && !may_end.has(from)
            && !gets_eof.has(from)
            && let Some(span) = net.span(from)
            && told.insert(span)
        {
            diagnostics.report(
                Diagnostic::warning(span, "nothing ends the stream of lines that this gathers")
                    .label("this gives its result only at a null")
                    .help("send the reader's `eof`, which is null, the same way as its lines")
                    .help(
                        "a route drops a null, and so does a `when` without `value == null || …`",
                    ),
            );
        }
    }
}

fn passes_null(connection: &Connection) -> bool {
    let holds = |condition: &Condition| {
        let expression = Expression::parse_over(&condition.when, &["value"]);
        expression.is_ok_and(|it| matches!(it.evaluate(&[Value::Null]), Ok(Value::Bool(true))))
    };
    // A route into a failure may well select the null that failed.
    connection.sends == Sends::Failure
        || connection.route.is_empty() && connection.conditions.iter().all(holds)
}

fn reads_lines(function: &Function) -> bool {
    matches!(&function.implementation, Implementation::Context(path) if LINE_READERS.contains(&&**path))
}

fn is_sent_at_null(net: &Net, connection: &Connection) -> bool {
    match (&net.function(connection.from).implementation, net.output_name(connection)) {
        (Implementation::Library(path), Some(output)) => GATHERERS.contains(&(path, output)),
        _ => false,
    }
}

/// Errs towards yes, which raises no alarm.
fn may_make_null(function: &Function) -> bool {
    let mut given = function
        .inputs
        .iter()
        .flat_map(|input| input.once.iter().map(|once| &once.value).chain(&input.always));
    given.any(|value| value.is_null())
        || match &function.implementation {
            Implementation::Context(path) => !reads_lines(function) && path != "args/get",
            Implementation::Expr(text) => text.contains("null"),
            Implementation::Library(path) => ["data/array_get", SWITCH].contains(&&**path),
            Implementation::Gate => false,
            _ => true,
        }
}
