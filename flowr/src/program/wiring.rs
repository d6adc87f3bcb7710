//! The graph as the scheduler reads it: indexes and bit sets, fixed for the whole run.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use flowcore::Value;
use flowcore::manifest::{Connection, Function, Manifest};
use flowcore::route::Route;

pub(crate) use super::condition::Condition;
pub(crate) use super::role::Role;
use super::role::{async_function_of, is_harmless, max_unfinished, role_of};
use crate::layout::Layout;

/// The whole graph. Inputs are numbered across it, and each function's inputs are consecutive.
#[derive(Debug)]
pub(crate) struct Wiring {
    pub functions: Vec<Wired>,
    pub gates: Vec<Gate>,
    /// The `once` values for the start of the run, each with its input, in order.
    pub initial: Vec<(usize, Value)>,
}

#[derive(Debug)]
pub(crate) struct Wired {
    pub role: Role,
    /// Whether the process sets `delay`, so that the driver keeps each batch for a while before it
    /// runs.
    pub is_delayed: bool,
    /// Whether the function's jobs wait for timers or the network.
    pub can_wait: bool,
    /// Whether the function's jobs neither consume anything from the outside world nor change it.
    pub is_harmless: bool,
    pub max_unfinished: usize,
    pub inputs: Range<usize>,
    /// A mask with a bit set for each input.
    pub every_input: u64,
    /// A mask with a bit set for each input that has `always`.
    pub always: u64,
    /// How many slots a row of results has.
    pub width: usize,
    pub links: Vec<Link>,
    /// Whether two links go to one input, so that results must be sent job by job.
    pub has_links_that_meet: bool,
    /// The inputs that can block this function when they are full, without duplicates.
    pub destinations: Vec<usize>,
    /// The functions that this one sends to or, as a gate, lets run.
    pub receivers: Vec<usize>,
    /// The functions that have this one among their `receivers`.
    pub senders: Vec<usize>,
    /// The sub-flow bodies that this function is in.
    pub bodies: Vec<Membership>,
}

#[derive(Debug)]
pub(crate) struct Link {
    pub slot: usize,
    pub route: Route,
    pub conditions: Box<[Condition]>,
    pub input: usize,
    /// Whether this is the last link that reads the slot, so that the value can be moved.
    pub is_last: bool,
    /// Whether the link has no route and no condition, so that it sends the slot's value as it is.
    pub is_plain: bool,
}

impl Link {
    /// Whether the link's conditions hold for the value in its slot.
    #[inline]
    pub(crate) fn admits(&self, sent: &Value) -> bool {
        self.conditions.iter().all(|condition| condition.holds(sent))
    }
}

#[derive(Debug)]
pub(crate) struct Membership {
    pub gate: usize,
    /// A bit for each of the function's inputs that is a stream input of that gate.
    pub streams: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Gate {
    pub function: usize,
    pub body: Vec<usize>,
    /// The inputs that a call empties.
    pub emptied: Vec<usize>,
    /// The `once` values for each call, each with its input, in order.
    pub initial: Vec<(usize, Value)>,
}

impl Wiring {
    /// Builds the wiring and each function's layout from a manifest that has been validated.
    pub(crate) fn new(
        manifest: &Manifest,
        keep_going: bool,
    ) -> Result<(Wiring, Vec<Layout>), String> {
        let gate_of: HashMap<usize, usize> =
            manifest.gates.iter().map(|gate| gate.function).zip(0..).collect();
        let mut first_input = vec![0];
        for function in &manifest.functions {
            first_input.push(first_input[first_input.len() - 1] + function.inputs.len());
        }
        let mut outgoing = vec![Vec::new(); manifest.functions.len()];
        for connection in &manifest.connections {
            outgoing[connection.from].push(connection);
        }
        let (functions, layouts) = (manifest.functions.iter().enumerate())
            .map(|(id, function)| {
                let role = gate_of
                    .get(&id)
                    .map_or_else(|| role_of(function, &outgoing[id]), |gate| Role::Gate(*gate));
                wire(function, role, id, &outgoing[id], &first_input, keep_going)
            })
            .collect::<Result<_, _>>()?;

        let mut wiring = Wiring { functions, gates: Vec::new(), initial: Vec::new() };
        manifest.gates.iter().for_each(|gate| wiring.add_gate(gate));
        let inputs = manifest.functions.iter().flat_map(|function| &function.inputs);
        for (id, input) in inputs.enumerate() {
            for once in &input.once {
                let initial = match once.gate {
                    Some(gate) => &mut wiring.gates[gate_of[&gate]].initial,
                    None => &mut wiring.initial,
                };
                let values = input.types.shape().apply(once.value.clone());
                initial.extend(values.into_iter().map(|value| (id, value)));
            }
        }
        for id in 0..wiring.functions.len() {
            for receiver in wiring.functions[id].receivers.clone() {
                wiring.functions[receiver].senders.push(id);
            }
        }
        Ok((wiring, layouts))
    }

    fn add_gate(&mut self, gate: &flowcore::manifest::Gate) {
        let stream_inputs: HashSet<_> = gate.stream_inputs.iter().collect();
        let mut emptied = Vec::new();
        for &id in &gate.body {
            let member = &mut self.functions[id];
            let mut streams = 0;
            for (port, input) in member.inputs.clone().enumerate() {
                if stream_inputs.contains(&(id, port)) {
                    streams |= 1 << port;
                } else if member.always >> port & 1 == 0 {
                    emptied.push(input);
                }
            }
            member.bodies.push(Membership { gate: self.gates.len(), streams });
        }
        emptied.sort_unstable();
        let wired = &mut self.functions[gate.function];
        // An input that the call is about to empty cannot block the gate.
        wired.destinations.retain(|input| emptied.binary_search(input).is_err());
        wired.receivers = distinct(wired.receivers.iter().chain(&gate.body).copied());
        let body = gate.body.clone();
        self.gates.push(Gate { function: gate.function, body, emptied, initial: Vec::new() });
    }
}

fn wire(
    function: &Function,
    role: Role,
    id: usize,
    outgoing: &[&Connection],
    first_input: &[usize],
    keep_going: bool,
) -> Result<(Wired, Layout), String> {
    let sent: Vec<_> = outgoing.iter().map(|connection| connection.sends).collect();
    let (layout, slots) = Layout::new(function, &sent, keep_going);
    let mut last_reader = vec![0; layout.width];
    for (link, slot) in slots.iter().enumerate() {
        last_reader[*slot] = link;
    }
    let links = outgoing.iter().zip(slots).enumerate().map(|(link, (connection, slot))| {
        let conditions =
            connection.conditions.iter().map(|it| Condition::new(it, &connection.route));
        Ok(Link {
            slot,
            route: Route::new(&connection.route),
            conditions: conditions.collect::<Result<_, String>>()?,
            input: first_input[connection.to] + connection.input,
            is_last: last_reader[slot] == link,
            is_plain: connection.route.is_empty() && connection.conditions.is_empty(),
        })
    });
    let links: Vec<Link> = links.collect::<Result<_, String>>()?;
    let is_delayed = function.settings.delay_micros.is_some() && !matches!(role, Role::Gate(_));
    let inputs = first_input[id]..first_input[id + 1];
    let always = function.inputs.iter().map(|input| u64::from(input.always.is_some()));
    let wired = Wired {
        role,
        is_delayed,
        can_wait: is_delayed || async_function_of(function).is_some(),
        is_harmless: is_harmless(function),
        max_unfinished: max_unfinished(function, is_delayed),
        every_input: u64::MAX.checked_shr(64 - inputs.len() as u32).unwrap_or(0),
        always: always.enumerate().map(|(port, bit)| bit << port).sum(),
        width: layout.width,
        has_links_that_meet: distinct(links.iter().map(|link| link.input)).len() < links.len(),
        destinations: distinct(
            links.iter().map(|link| link.input).filter(|to| !inputs.contains(to)),
        ),
        receivers: distinct(outgoing.iter().map(|connection| connection.to)),
        senders: Vec::new(),
        bodies: Vec::new(),
        inputs,
        links,
    };
    Ok((wired, layout))
}

fn distinct(ids: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut ids: Vec<usize> = ids.collect();
    ids.sort_unstable();
    ids.dedup();
    ids
}
