//! How many values come to each input. Whatever is in doubt is unknown, and raises no alarm.

use std::collections::HashSet;

use flowcore::manifest::{Connection, Implementation, Sends};
use flowcore::signature::Class;
use flowcore::types::{Kind, Types};

use super::net::Net;

/// In the whole run or, in the body of a sub-flow, in one call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Amount {
    /// At most one.
    One,
    Stream,
    Unknown,
}

pub(super) struct Amounts {
    /// By port. An `always` has none.
    pub(super) inputs: Vec<Option<Amount>>,
    /// By function.
    pub(super) jobs: Vec<Amount>,
    /// What functions send round their loops, which they therefore send again and again.
    circulating: HashSet<(usize, Part)>,
}

type Part = (u8, usize, Vec<String>);

fn part(connection: &Connection) -> Part {
    let (kind, index) = match connection.sends {
        Sends::Whole => (0, 0),
        Sends::Output(output) => (1, output),
        Sends::Input(input) => (2, input),
        Sends::Failure => (3, 0),
    };
    (kind, index, connection.route.clone())
}

impl Amounts {
    pub(super) fn of(net: &Net) -> Amounts {
        let connections = net.flat.graph.connections.iter();
        let circling = connections.filter(|it| net.is_on_loop(it) && is_plain(it));
        let mut amounts = Amounts {
            inputs: vec![None; net.owner.len()],
            jobs: vec![Amount::Unknown; net.component.len()],
            circulating: circling.map(|it| (it.from, part(it))).collect(),
        };
        for function in net.edges.order() {
            for port in net.ports(function) {
                amounts.inputs[port] = amounts.arriving(net, port);
            }
            amounts.jobs[function] = amounts.jobs_of(net, function);
        }
        amounts
    }

    fn arriving(&self, net: &Net, port: usize) -> Option<Amount> {
        let input = net.input(port);
        if input.always.is_some() {
            return None;
        }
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
        all.reduce(sum).or(Some(Amount::Unknown))
    }

    fn jobs_of(&self, net: &Net, function: usize) -> Amount {
        let mut inputs = self.inputs[net.ports(function)].iter().flatten();
        let context = match &net.function(function).implementation {
            Implementation::Context(path) => path.as_str(),
            _ => "",
        };
        match context {
            "file/read_lines" | "time/tick" => Amount::Stream,
            "args/get" | "stdio/stdin" => Amount::One,
            _ if inputs.clone().any(|amount| *amount == Amount::One) => Amount::One,
            _ if inputs.all(|amount| *amount == Amount::Stream) => Amount::Stream,
            _ => Amount::Unknown,
        }
    }

    /// What one connection brings to its input.
    pub(super) fn carried(&self, net: &Net, connection: &Connection) -> Amount {
        let Connection { from, to, .. } = *connection;
        if net.is_on_loop(connection) {
            let repeats = from == to && is_plain(connection) && is_steady(net, connection);
            return if repeats { Amount::Stream } else { Amount::Unknown };
        }
        let is_gate = matches!(net.function(from).implementation, Implementation::Gate);
        let scope = if is_gate { Some(from) } else { net.scope[from] };
        let is_leaving = scope.is_some_and(|gate| [None, net.scope[gate]].contains(&net.scope[to]));
        let is_end = net.output_name(connection) == Some("eof")
            && matches!(&net.function(from).implementation, Implementation::Context(path) if path == "stdio/readline");
        if is_gate || is_end || self.jobs[from] == Amount::One {
            let is_one = scope == net.scope[to] && !may_split(net, connection);
            return if is_one { Amount::One } else { Amount::Unknown };
        }
        let repeats = self.circulating.contains(&(from, part(connection)))
            || is_counter(net, connection)
            || self.jobs[from] == Amount::Stream && is_steady(net, connection);
        if repeats && is_plain(connection) && (scope == net.scope[to] || is_leaving) {
            Amount::Stream
        } else {
            Amount::Unknown
        }
    }
}

fn is_plain(connection: &Connection) -> bool {
    connection.conditions.is_empty() && connection.sends != Sends::Failure
}

fn is_counter(net: &Net, connection: &Connection) -> bool {
    let implementation = &net.function(connection.from).implementation;
    matches!(implementation, Implementation::Library(path) if path == "math/sequence_step")
        && net.output_name(connection) == Some("number")
}

/// Whether about every job sends something there, as a filter or a total does not.
fn is_steady(net: &Net, connection: &Connection) -> bool {
    let sender = net.function(connection.from);
    match &sender.implementation {
        _ if matches!(connection.sends, Sends::Input(_)) => true,
        _ if net.flat.classes[connection.from] == Class::Internal => false,
        Implementation::Context(_) => net.output_name(connection) != Some("eof"),
        Implementation::Library(path) if path.starts_with("control/") => path == "control/join",
        Implementation::Library(path) if ["math/compare", "math/divide"].contains(&&**path) => true,
        _ => sender.outputs.len() == 1,
    }
}

/// Whether the input may make several values of one that is sent.
fn may_split(net: &Net, connection: &Connection) -> bool {
    let sender = net.function(connection.from);
    let is_bare = |types: &Types| !types.is_any() && !types.declares(Kind::Array);
    let is_argument =
        matches!(&sender.implementation, Implementation::Context(path) if path == "args/get");
    let is_single = match connection.sends {
        _ if !connection.route.is_empty() => is_argument,
        Sends::Output(output) => is_bare(&sender.outputs[output].types),
        Sends::Input(input) => is_bare(&sender.inputs[input].types),
        Sends::Whole => {
            sender.outputs.len() > 1 || sender.outputs.iter().all(|it| is_bare(&it.types))
        }
        Sends::Failure => true,
    };
    !is_single && !net.input(net.end_of(connection)).types.is_any()
}
