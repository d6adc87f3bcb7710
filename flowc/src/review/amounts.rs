//! How many values come to each input. Whatever is in doubt is unknown, and raises no alarm.

use std::collections::HashSet;

use flowcore::manifest::{Connection, Sends};
use flowcore::signature::{Class, Flush, Given, Parts, Runs};
use flowcore::types::Kind;

use super::net::Net;
use super::nulls::Nulls;

/// A number of values or jobs in the whole run or, in the body of a sub-flow, in one call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Amount {
    /// There is at most one.
    One,
    Stream,
    Unknown,
}

pub(super) struct Amounts<'a> {
    /// The amount that each port queues. A port that is held or has `always` has `None`.
    pub(super) inputs: Vec<Option<Amount>>,
    /// The amount of jobs of each function.
    pub(super) jobs: Vec<Amount>,
    /// What functions send round their loops, which they therefore send again and again.
    circulating: HashSet<(usize, Sends, &'a [String])>,
    /// The gathering functions that give one total, because no null can flush them twice.
    totals: HashSet<usize>,
}

impl<'a> Amounts<'a> {
    pub(super) fn of(net: &Net<'a>, nulls: &Nulls) -> Amounts<'a> {
        let connections = net.flat.graph.connections.iter();
        let circling = connections.filter(|it| net.is_on_loop(it) && is_plain(it));
        let is_total = |function: &usize| {
            net.gathering(*function).is_some_and(|it| it.flush == Flush::AtEnd)
                && !nulls.can_reach_twice(*function)
        };
        let mut amounts = Amounts {
            inputs: vec![Some(Amount::Unknown); net.owner.len()],
            jobs: vec![Amount::Unknown; net.component.len()],
            circulating: circling.map(|it| (it.from, it.sends, &it.route[..])).collect(),
            totals: net.edges.vertices().filter(is_total).collect(),
        };
        for &function in &net.order {
            for port in net.ports(function) {
                let input = net.input(port);
                let is_queued = input.always.is_none() && !input.hold;
                amounts.inputs[port] = is_queued.then(|| amounts.arriving(net, port));
            }
            amounts.jobs[function] = amounts.jobs_of(net, function);
        }
        amounts
    }

    /// The amount that a port's `once` initializers and connections bring together.
    pub(super) fn arriving(&self, net: &Net, port: usize) -> Amount {
        let input = net.input(port);
        let given = input.once.iter().map(|once| {
            match input.types.shape().apply(once.value.clone()).len() {
                _ if once.gate != net.scope[net.owner[port]] => Amount::Unknown,
                0 | 1 => Amount::One,
                _ => Amount::Stream,
            }
        });
        let sent = net.feeds(port).map(|connection| self.carried(net, connection));
        let all = given.chain(sent).chain(net.is_open(port).then_some(Amount::Unknown));
        let sum =
            |a, b| if [a, b].contains(&Amount::Stream) { Amount::Stream } else { Amount::Unknown };
        all.reduce(sum).unwrap_or(Amount::Unknown)
    }

    fn jobs_of(&self, net: &Net, function: usize) -> Amount {
        let mut inputs = self.inputs[net.ports(function)].iter().flatten();
        match net.traits(function).runs {
            Runs::Repeatedly => Amount::Stream,
            Runs::Once => Amount::One,
            _ if inputs.clone().any(|amount| *amount == Amount::One) => Amount::One,
            _ if inputs.all(|amount| *amount == Amount::Stream) => Amount::Stream,
            _ => Amount::Unknown,
        }
    }

    /// The amount that one connection brings to its input.
    pub(super) fn carried(&self, net: &Net, connection: &Connection) -> Amount {
        let Connection { from, to, sends, .. } = *connection;
        if net.is_on_loop(connection) {
            let repeats = from == to && is_plain(connection) && is_steady(net, connection);
            return if repeats { Amount::Stream } else { Amount::Unknown };
        }
        let scope = if net.is_gate(from) { Some(from) } else { net.scope[from] };
        let is_only_eof = net.is_eof(connection) && net.traits(from).runs != Runs::Repeatedly;
        let is_total = self.totals.contains(&from) && net.given(connection) == Some(Given::AtEnd);
        if net.is_gate(from) || is_only_eof || is_total || self.jobs[from] == Amount::One {
            let is_internal = net.flat.classes[from] == Class::Internal;
            let stays =
                scope == net.scope[to] || is_internal && self.leaves_only_call(net, from, to);
            // A total reports each bad value through the function that also passes on its result.
            let is_one = stays
                && (is_internal || !may_split(net, connection))
                && !(is_internal && sends == Sends::Failure);
            return if is_one { Amount::One } else { Amount::Unknown };
        }
        let is_leaving = scope.is_some_and(|gate| [None, net.scope[gate]].contains(&net.scope[to]));
        let repeats = net.given(connection) == Some(Given::EachRound)
            || self.jobs[from] == Amount::Stream && is_steady(net, connection)
            || self.circulating.contains(&(from, sends, &connection.route[..]));
        if repeats && is_plain(connection) && (scope == net.scope[to] || is_leaving) {
            Amount::Stream
        } else {
            Amount::Unknown
        }
    }

    /// Whether `from` is in a built-in flow that has one set of parameters, and `to` is beside it.
    fn leaves_only_call(&self, net: &Net, from: usize, to: usize) -> bool {
        net.scope[from].is_some_and(|gate| {
            let mut parameters = self.inputs[net.ports(gate)].iter().flatten();
            net.span(gate) == net.span(from)
                && net.scope[gate] == net.scope[to]
                && parameters.all(|amount| *amount == Amount::One)
        })
    }
}

fn is_plain(connection: &Connection) -> bool {
    connection.conditions.is_empty() && connection.sends != Sends::Failure
}

/// Whether about every job sends something on a connection, as a filter or a total does not.
fn is_steady(net: &Net, connection: &Connection) -> bool {
    let is_usual = |given| matches!(given, Given::Always | Given::IfValid(_));
    match (net.signature(connection.from), net.given(connection)) {
        _ if matches!(connection.sends, Sends::Input(_)) => true,
        _ if net.parts(connection) == Parts::Cases => connection.route.is_empty(),
        (_, Some(given)) => is_usual(given),
        (Some(signature), None) => signature.outputs.iter().any(|output| is_usual(output.given)),
        (None, None) => net.function(connection.from).outputs.len() == 1,
    }
}

/// Whether the input may make several values of one that is sent.
fn may_split(net: &Net, connection: &Connection) -> bool {
    let is_single = match net.sent_types(connection) {
        _ if !connection.route.is_empty() => net.parts(connection) == Parts::Single,
        Some(types) => !types.is_any() && !types.declares(Kind::Array),
        // A failure, and all the outputs together, are objects.
        None => true,
    };
    !is_single && !net.input(net.end_of(connection)).types.is_any()
}
