//! Plans how a strict flow checks that a function's inputs stay in step.
//!
//! Two inputs must stay in step when both are fed from the results of one function, their *origin*.
//! Each value on the way from there is tagged with the number of the origin's result that it comes
//! from, and a job may only pair values whose tags agree.
//!
//! Origins are found in a forest, in which a function's parent is the nearest function that all of
//! its records have passed.

use std::collections::HashMap;

use super::streams::Streams;
use super::wiring::{Role, Wiring};

#[derive(Debug, Default)]
pub(crate) struct Pairing {
    /// The plan of each function that has a part in this.
    pub plans: HashMap<usize, Plan>,
    /// The input of each track. A track is a queue of tags beside the queue of that input's values.
    pub tracks: Vec<usize>,
    /// Where each carrier gets its tags. A carrier tags the results of one function, for one origin.
    pub carriers: Vec<TagSource>,
    /// The origin of each track, and of each carrier.
    pub track_origins: Vec<usize>,
    pub carrier_origins: Vec<usize>,
}

#[derive(Debug, Default)]
pub(crate) struct Plan {
    /// The tracks at the function's inputs.
    pub tracks: Vec<usize>,
    pub carriers: Vec<usize>,
    /// The tracks that the function's results go to, each with the carrier that tags them.
    pub sends: Vec<(usize, usize)>,
    pub pairs: Vec<Pair>,
}

/// Two tracks of one function whose tags must agree.
#[derive(Debug)]
pub(crate) struct Pair {
    pub origin: usize,
    pub tracks: [usize; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TagSource {
    /// The function is the origin, and numbers its results.
    Count,
    /// A result has the tag that its job took from this track.
    Track(usize),
    /// The function is in a body, and a result has the latest tag of this carrier of the gate.
    Call(usize),
}

/// A function's place in the forest.
#[derive(Clone, Copy)]
struct Place {
    parent: Option<usize>,
    depth: usize,
    /// The input that leads to the parent. With none, the parent is a gate around the function.
    via: Option<usize>,
}

struct Planner<'a> {
    wiring: &'a Wiring,
    streams: &'a Streams,
    /// The place of each function that has been given one.
    places: Vec<Option<Place>>,
    /// The track for an origin at an input.
    track_of: HashMap<(usize, usize), usize>,
    /// The carrier for an origin at a function.
    carrier_of: HashMap<(usize, usize), usize>,
    /// Carriers whose source is still to be found, as origin, function and carrier.
    unsourced: Vec<(usize, usize, usize)>,
    pairing: Pairing,
}

impl Pairing {
    /// Also sets `Wired::is_checked` for each function that has a plan.
    pub(super) fn new(wiring: &mut Wiring, streams: &Streams) -> Pairing {
        if !wiring.is_strict {
            return Pairing::default();
        }
        let mut planner = Planner {
            wiring,
            streams,
            places: vec![None; wiring.functions.len()],
            track_of: HashMap::new(),
            carrier_of: HashMap::new(),
            unsourced: Vec::new(),
            pairing: Pairing::default(),
        };
        streams.order.iter().for_each(|function| planner.add(*function));
        let pairing = planner.pairing;
        pairing.plans.keys().for_each(|function| wiring.functions[*function].is_checked = true);
        pairing
    }
}

impl Planner<'_> {
    fn add(&mut self, function: usize) {
        let wired = &self.wiring.functions[function];
        let inputs =
            wired.inputs.clone().enumerate().filter(|(port, _)| wired.held >> port & 1 == 0);
        let inputs =
            Vec::from_iter(inputs.filter_map(|(_, input)| Some((input, self.parent_of(input)?))));
        for (index, &(first, first_parent)) in inputs.iter().enumerate() {
            for &(second, second_parent) in &inputs[index + 1..] {
                let origin = self.common_ancestor(first_parent, second_parent);
                // All that one call causes has the same tag, so there would be nothing to compare.
                if let Some(origin) =
                    origin.filter(|origin| !self.is_gate_around(*origin, function))
                {
                    let tracks = [first, second].map(|input| self.track(origin, function, input));
                    self.plan(function).pairs.push(Pair { origin, tracks });
                }
            }
        }
        let (parent, via) = match self.passed_on(function, &inputs) {
            Some((via, parent)) => (Some(parent), Some(via)),
            None => {
                let body = wired.bodies.iter().rev().find(|body| body.streams == 0);
                let gate = body.map(|body| self.wiring.gates[body.gate].function);
                (gate.filter(|gate| self.places[*gate].is_some()), None)
            }
        };
        let depth = parent.map_or(0, |parent| self.place(parent).depth + 1);
        self.places[function] = Some(Place { parent, depth, via });
        while let Some((origin, function, carrier)) = self.unsourced.pop() {
            self.pairing.carriers[carrier] = match self.place(function) {
                _ if function == origin => TagSource::Count,
                Place { via: Some(input), .. } => {
                    TagSource::Track(self.track(origin, function, input))
                }
                Place { parent, .. } => TagSource::Call(
                    self.carrier(origin, parent.expect("the origin is an ancestor")),
                ),
            };
        }
    }

    /// Returns the input whose records a function's results stand for, with their nearest origin.
    /// `inputs` are those that have a parent, each with it.
    fn passed_on(&self, function: usize, inputs: &[(usize, usize)]) -> Option<(usize, usize)> {
        let wired = &self.wiring.functions[function];
        let &(via, parent) = inputs.first()?;
        match wired.gatherer {
            // A total for each file stands for the record that named the file, and not for a line.
            Some(gatherer) if gatherer.gets_eof && via == wired.inputs.start + gatherer.port => {
                let mut ancestors =
                    std::iter::successors(Some(parent), |it| self.place(*it).parent);
                let starts_files = |it: &usize| {
                    let wired = &self.wiring.functions[*it];
                    wired.reads_on || wired.gatherer.is_some()
                };
                Some((
                    via,
                    ancestors
                        .find(starts_files)
                        .map_or(Some(parent), |it| self.place(it).parent)?,
                ))
            }
            // Any other total stands for no one record, so it starts a new tree.
            Some(_) => None,
            None if wired.withheld_slot.is_some() => None,
            None => {
                let narrow = |found, (_, other): &(usize, usize)| {
                    self.common_ancestor(found, *other).unwrap_or(found)
                };
                Some((via, inputs.iter().fold(parent, narrow)))
            }
        }
    }

    /// The nearest function that every value of an input has passed. An input that holds a loop's
    /// state, or that starts with a `once`, is not meant to be in step with anything.
    fn parent_of(&self, input: usize) -> Option<usize> {
        let (feed, senders) = (self.streams.feeds[input], self.streams.senders.from(input));
        if feed.is_on_loop
            || feed.is_constant
            || feed.initial > 0
            || senders.iter().any(|it| self.places[*it].is_none())
        {
            return None;
        }
        let (first, rest) = senders.split_first()?;
        rest.iter().try_fold(*first, |found, sender| self.common_ancestor(found, *sender))
    }

    fn common_ancestor(&self, mut a: usize, mut b: usize) -> Option<usize> {
        while a != b {
            if self.place(a).depth < self.place(b).depth {
                std::mem::swap(&mut a, &mut b);
            }
            a = self.place(a).parent?;
        }
        Some(a)
    }

    fn is_gate_around(&self, gate: usize, function: usize) -> bool {
        let mut bodies = self.wiring.functions[function].bodies.iter();
        bodies.any(|body| self.wiring.functions[gate].role == Role::Gate(body.gate))
    }

    fn track(&mut self, origin: usize, function: usize, input: usize) -> usize {
        if let Some(track) = self.track_of.get(&(origin, input)) {
            return *track;
        }
        let track = self.pairing.tracks.len();
        self.pairing.tracks.push(input);
        self.pairing.track_origins.push(origin);
        self.track_of.insert((origin, input), track);
        self.plan(function).tracks.push(track);
        for &sender in self.streams.senders.from(input) {
            let carrier = self.carrier(origin, sender);
            self.plan(sender).sends.push((track, carrier));
        }
        track
    }

    fn carrier(&mut self, origin: usize, function: usize) -> usize {
        if let Some(carrier) = self.carrier_of.get(&(origin, function)) {
            return *carrier;
        }
        let carrier = self.pairing.carriers.len();
        self.pairing.carriers.push(TagSource::Count);
        self.pairing.carrier_origins.push(origin);
        self.carrier_of.insert((origin, function), carrier);
        self.unsourced.push((origin, function, carrier));
        self.plan(function).carriers.push(carrier);
        carrier
    }

    fn plan(&mut self, function: usize) -> &mut Plan {
        self.pairing.plans.entry(function).or_default()
    }

    fn place(&self, function: usize) -> Place {
        self.places[function].expect("a function is placed before those that it feeds")
    }
}
