//! Where a null, which makes a gathering function give its result, can arrive.

use std::collections::HashMap;

use flowcore::Value;
use flowcore::graph::{Edges, Reached};
use flowcore::manifest::{Condition, Connection, Implementation, Input, Sends};
use flowcore::signature::{Parts, Runs};
use flowexpr::Expression;

use super::net::Net;

/// Both sets err towards holding a function, which raises no alarm.
pub(super) struct Nulls {
    /// The functions that the one `eof` of standard input reaches.
    single: Reached,
    /// The functions that any other null reaches.
    other: Reached,
}

impl Nulls {
    pub(super) fn of(net: &Net) -> Nulls {
        // Only gathering functions are asked about, so most graphs need no walk.
        if net.edges.vertices().all(|function| net.gathering(function).is_none()) {
            return Nulls { single: net.edges.reach([]), other: net.edges.reach([]) };
        }
        let connections = net.flat.graph.connections.iter();
        let mut tested = HashMap::new();
        let passing: Vec<_> =
            connections.clone().filter(|it| passes_null(net, it, &mut tested)).collect();
        let ways = Edges::new(net.component.len(), passing.iter().map(|it| (it.from, it.to)));
        let (repeated, single): (Vec<&Connection>, Vec<_>) = passing
            .iter()
            .filter(|it| net.is_eof(it))
            .partition(|it| net.traits(it.from).runs == Runs::Repeatedly);
        let repeated = ways.reach(repeated.iter().map(|it| it.to));

        let mut parsed = HashMap::new();
        let makers = net.edges.vertices().filter(|it| makes_null(net, *it, &mut parsed));
        let open = net.flat.open.iter().map(|(function, _)| *function);
        let is_nullable = |it: &&Connection| {
            net.declared(it).is_some_and(|output| output.may_be_null || output.is_end)
                && !net.is_eof(it)
        };
        // A null inside a value comes out by a route, so these follow every connection, except
        // into a function that makes a stream of its own.
        let onward = connections.clone().filter(|it| !net.makes_stream(it.to));
        let starts = makers.chain(open).filter(|it| !net.makes_stream(*it));
        let starts = starts.chain(onward.clone().filter(is_nullable).map(|it| it.to));
        let made = Edges::new(net.component.len(), onward.map(|it| (it.from, it.to))).reach(starts);
        let other = net.edges.vertices().filter(|it| made.has(*it) || repeated.has(*it));
        Nulls {
            single: ways.reach(single.iter().map(|it| it.to)),
            other: flowcore::graph::reach(net.edges.vertices(), other, |_, _| {}),
        }
    }

    pub(super) fn can_reach(&self, function: usize) -> bool {
        self.single.has(function) || self.other.has(function)
    }

    pub(super) fn can_reach_twice(&self, function: usize) -> bool {
        self.other.has(function)
    }
}

/// Whether a null gets past a connection's route and conditions. `tested` has the earlier answers.
fn passes_null<'a>(
    net: &Net,
    connection: &'a Connection,
    tested: &mut HashMap<&'a str, bool>,
) -> bool {
    let holds = |condition: &'a Condition| {
        *tested.entry(&condition.when).or_insert_with(|| {
            let expression = Expression::parse_over(&condition.when, &["value"]);
            expression.is_ok_and(|it| matches!(it.evaluate(&[Value::Null]), Ok(Value::Bool(true))))
        })
    };
    let harmless_steps = usize::from(net.parts(connection) == Parts::Cases);
    // A route into a failure may well select the null that failed.
    connection.sends == Sends::Failure
        || connection.route.len() <= harmless_steps && connection.conditions.iter().all(holds)
}

/// Whether a function is given a null, or has code of the user's that may make one.
fn makes_null<'a>(net: &Net<'a>, function: usize, parsed: &mut HashMap<&'a str, bool>) -> bool {
    let is_given_null = |input: &Input| {
        let mut given = input.once.iter().map(|once| &once.value).chain(&input.always);
        given.any(holds_null)
    };
    let function = net.function(function);
    function.inputs.iter().any(is_given_null)
        || match &function.implementation {
            Implementation::Expr(text) => *parsed
                .entry(text)
                .or_insert_with(|| Expression::parse(text).is_ok_and(|it| it.has_null_literal())),
            Implementation::Wasm(_) | Implementation::Host(_) | Implementation::Step(_) => true,
            Implementation::Library(_) | Implementation::Context(_) | Implementation::Gate => false,
        }
}

/// Whether a value is null, or an array that an input may split into one.
fn holds_null(value: &Value) -> bool {
    value.is_null() || value.as_array().is_some_and(|array| array.iter().any(holds_null))
}
