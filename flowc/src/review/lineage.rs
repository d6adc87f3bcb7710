//! Follows records from where they start, and notes each place on the way that can drop one.

use std::collections::HashMap;

use flowcore::manifest::{Condition, Connection, Implementation, OnError, Sends};
use flowcore::signature::{Given, Parts};
use flowcore::types::{Kind, Types};
use flowexpr::Expression;

use super::net::Net;

/// A way with more filters than this is not followed further, which bounds each comparison.
const MAX_FILTERS: usize = 64;

/// Names a value by the job that sends it, so that two ways can be seen to test the same thing.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Part<'a> {
    pub(super) from: usize,
    pub(super) sends: Sends,
    pub(super) route: &'a [String],
}

/// Where a stream of records starts.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin<'a> {
    /// Each job of this function is a record.
    Jobs(usize),
    /// Each element of this array is a record.
    Elements(Part<'a>),
}

/// A reason why a record may not go on. Two ways with equal reasons drop the same records.
#[derive(PartialEq)]
pub(super) enum Reason<'a> {
    /// A route does not find this part.
    Missing(Part<'a>),
    /// The `when` with this text does not hold for this part.
    When(&'a str, Part<'a>),
    /// What this function read is not of this kind.
    Invalid(usize, &'static str),
    /// A built-in function's test does not hold for these values.
    Test(&'static str, Vec<Part<'a>>),
    /// A job of this function fails, and the run goes on.
    Failure(usize),
}

/// One place that can drop a record.
pub(super) struct Filter<'a> {
    pub(super) reason: Reason<'a>,
    pub(super) connection: &'a Connection,
    /// Where the `when` is written, if the filter is one.
    pub(super) position: Option<&'a str>,
    previous: Option<usize>,
}

/// The way that records take from their origin to some place.
#[derive(Clone, Copy)]
pub(super) struct Way<'a> {
    pub(super) origin: Origin<'a>,
    /// The index of its last filter in `Lineage::filters`.
    last: Option<usize>,
    length: usize,
}

impl<'a> Way<'a> {
    pub(super) fn starting_at(origin: Origin<'a>) -> Way<'a> {
        Way { origin, last: None, length: 0 }
    }
}

/// What is known so far. Each function must be entered after those that feed it.
pub(super) struct Lineage<'n, 'a> {
    net: &'n Net<'a>,
    /// The filters of all ways. Ways share the filters that they passed before they parted.
    filters: Vec<Filter<'a>>,
    /// The way to the jobs of each function.
    pub(super) jobs: Vec<Way<'a>>,
    /// The part that each port takes.
    taken: Vec<Part<'a>>,
    /// Whether each port takes parsed values, whose fields may differ from one to the next.
    is_irregular: Vec<bool>,
    expressions: HashMap<&'a str, Option<Expression>>,
}

impl<'n, 'a> Lineage<'n, 'a> {
    pub(super) fn new(net: &'n Net<'a>) -> Lineage<'n, 'a> {
        let own = |from| {
            (0..net.ports(from).len()).map(move |input| Part {
                from,
                sends: Sends::Input(input),
                route: &[],
            })
        };
        Lineage {
            net,
            filters: Vec::new(),
            jobs: net.edges.vertices().map(|it| Way::starting_at(Origin::Jobs(it))).collect(),
            taken: net.edges.vertices().flat_map(own).collect(),
            is_irregular: vec![false; net.owner.len()],
            expressions: HashMap::new(),
        }
    }

    /// Notes what a port takes. Gives the way there, unless several merge or it cannot be followed.
    pub(super) fn enter(&mut self, port: usize) -> Option<Way<'a>> {
        let net = self.net;
        let mut feeds = net.feeds(port).filter(|feed| !net.is_eof(feed));
        self.is_irregular[port] = feeds.clone().any(|feed| self.sends_irregular(feed));
        let feed = feeds.next().filter(|feed| feeds.next().is_none() && !net.is_on_loop(feed))?;
        let part = self.part(feed, feed.route.len());
        let is_array = feed.route.is_empty()
            && net.sent_types(feed).is_some_and(|it| it.declares(Kind::Array));
        let types = &net.input(port).types;
        if is_array && !types.is_any() && !types.declares(Kind::Array) {
            return Some(Way::starting_at(Origin::Elements(part)));
        }
        if net.input(port).once.is_empty() {
            self.taken[port] = part;
        }
        self.follow(feed)
    }

    /// The last filter on `way` that can drop a record which `other` lets through.
    pub(super) fn only_on(&self, way: Way, other: Way) -> Option<&Filter<'a>> {
        let filters = |way: Way| {
            let indexes = std::iter::successors(way.last, |index| self.filters[*index].previous);
            indexes.map(|index| &self.filters[index])
        };
        if way.last == other.last {
            return None;
        }
        filters(way).find(|own| filters(other).all(|it| it.reason != own.reason))
    }

    /// Extends the way to a sender's jobs by what its connection can drop.
    fn follow(&mut self, connection: &'a Connection) -> Option<Way<'a>> {
        let (net, from) = (self.net, connection.from);
        // A call empties its body's inputs, so a parameter that is dropped there shifts nothing.
        if net.is_gate(from) || connection.sends == Sends::Failure {
            return None;
        }
        let mut reasons = Vec::new();
        if net.function(from).settings.on_error.unwrap_or_default() != OnError::Stop {
            reasons.push((Reason::Failure(from), None));
        }
        match net.given(connection) {
            Some(Given::IfValid(kind)) => reasons.push((Reason::Invalid(from, kind), None)),
            Some(Given::If(test, inputs)) => {
                let tested = inputs.iter().map(|input| self.taken[net.ports(from).start + input]);
                reasons.push((Reason::Test(test, tested.collect()), None));
            }
            Some(Given::AtEnd) => return None,
            Some(Given::Always | Given::EachRound) | None => {}
        }
        let (steps, mut certain) = (connection.route.len(), 0);
        if steps > 0 && net.parts(connection) == Parts::Cases {
            reasons.push((Reason::Missing(self.part(connection, 1)), None));
            certain = 1;
        }
        if steps > certain && self.sends_irregular(connection) && !self.is_written(connection) {
            reasons.push((Reason::Missing(self.part(connection, steps)), None));
        }
        for Condition { when, steps, position } in
            connection.conditions.iter().take(MAX_FILTERS + 1)
        {
            reasons.push((
                Reason::When(when.trim(), self.part(connection, *steps)),
                Some(position.as_str()),
            ));
        }
        let mut way = self.jobs[from];
        way.length += reasons.len();
        if way.length > MAX_FILTERS {
            return None;
        }
        for (reason, position) in reasons {
            self.filters.push(Filter { reason, connection, position, previous: way.last });
            way.last = Some(self.filters.len() - 1);
        }
        Some(way)
    }

    /// The part that the first `steps` of a connection's route select. A forwarded input goes by
    /// the name that it came with.
    fn part(&self, connection: &'a Connection, steps: usize) -> Part<'a> {
        let (from, sends, route) = (connection.from, connection.sends, &connection.route[..steps]);
        if let Sends::Input(input) = sends {
            let taken = self.taken[self.net.ports(from).start + input];
            if route.is_empty() {
                return taken;
            } else if taken.route.is_empty() {
                return Part { route, ..taken };
            }
        }
        Part { from, sends, route }
    }

    /// Whether a connection starts from parsed values, or from what passes such values on.
    fn sends_irregular(&self, connection: &Connection) -> bool {
        let (net, from) = (self.net, connection.from);
        let inputs = &self.is_irregular[net.ports(from)];
        let may_be_record = |types: &Types| types.is_any() || types.declares(Kind::Object);
        match (connection.sends, &net.function(from).implementation) {
            (Sends::Input(input), _) => inputs[input],
            _ if net.parts(connection) == Parts::Parsed => true,
            (_, Implementation::Wasm(_) | Implementation::Host(_)) => false,
            _ if net.gathering(from).is_some() => false,
            _ => net.sent_types(connection).is_some_and(may_be_record) && inputs.contains(&true),
        }
    }

    /// Whether a route selects a part that the sender's expression always writes.
    fn is_written(&mut self, connection: &Connection) -> bool {
        let sender = &self.net.function(connection.from).implementation;
        let (Implementation::Expr(text), [step]) = (sender, &connection.route[..]) else {
            return false;
        };
        let expression =
            self.expressions.entry(text).or_insert_with(|| Expression::parse(text).ok());
        self.net.output(connection).is_some()
            && expression.as_ref().is_some_and(|it| it.writes_part(step))
    }
}
