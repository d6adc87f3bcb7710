//! The ports of each box. A route or a condition makes a port of its own, so wires need no labels.

use std::collections::{BTreeSet, HashMap, HashSet};

use flowcore::manifest::{Connection, Function, Implementation, Input, Manifest, Sends};

use super::{Kind, Link, Node};
use crate::text::{COLUMNS, label, shorten};

const VALUE_COLUMNS: usize = 24;
const MAX_CONDITIONS: usize = 3;

pub(crate) struct Port {
    /// The port's name, which is empty if it has none.
    pub(crate) name: String,
    pub(crate) notes: Vec<Note>,
    pub(crate) carries: Carries,
}

/// An initializer, a `hold` or a condition.
pub(crate) struct Note {
    pub(crate) keyword: &'static str,
    pub(crate) text: String,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Carries {
    Output,
    Input,
    Failure,
}

impl Port {
    pub(crate) fn lines(&self) -> impl Iterator<Item = String> {
        let notes = self.notes.iter().map(|note| match note.text.as_str() {
            "" => note.keyword.into(),
            text => format!("{} {text}", note.keyword),
        });
        Some(self.name.clone()).filter(|name| !name.is_empty()).into_iter().chain(notes)
    }
}

/// Gives `nodes` their ports. A connection that names what is not there is left out.
pub(super) fn connect(manifest: &Manifest, nodes: &mut [Node]) -> BTreeSet<Link> {
    let Manifest { functions, connections, .. } = manifest;
    let mut node_of = vec![0; functions.len()];
    for (index, node) in nodes.iter().enumerate() {
        node.functions.iter().for_each(|function| node_of[*function] = index);
    }
    // A folded flow's parameters are those of its first gate, and an author's loops return there.
    let firsts = HashSet::<_>::from_iter(nodes.iter().map(|node| node.functions[0]));
    let is_gate = |function: usize| {
        functions[function].implementation == Implementation::Gate && firsts.contains(&function)
    };
    let is_inner = |it: &&Connection| {
        node_of[it.from] == node_of[it.to] && nodes[node_of[it.to]].is_folded && !is_gate(it.to)
    };
    let valid = connections.iter().filter(|it| it.from.max(it.to) < functions.len());
    let (inner, shown): (Vec<_>, Vec<_>) = valid.partition(is_inner);
    let targets = |all: &[&Connection]| HashSet::from_iter(all.iter().map(|it| (it.to, it.input)));
    let (fed, fed_within): (HashSet<_>, _) = (targets(&shown), targets(&inner));

    let mut inputs = HashMap::new();
    for node in nodes.iter_mut() {
        for &function in &node.functions {
            for (index, input) in functions[function].inputs.iter().enumerate() {
                let key = (function, index);
                let is_started = input.once.iter().any(|once| once.gate.is_none());
                let is_authors = match node.is_folded && !is_gate(function) {
                    true => is_started && !fed_within.contains(&key),
                    false => !has_default(&functions[function], index),
                };
                if is_authors || fed.contains(&key) {
                    inputs.insert(key, node.inputs.len());
                    node.inputs.push(input_port(input));
                }
            }
        }
    }
    let (mut links, mut outputs) = (BTreeSet::new(), HashMap::new());
    for connection in shown {
        let Some(&input) = inputs.get(&(connection.to, connection.input)) else { continue };
        let Connection { from, sends, route, conditions, .. } = connection;
        let conditions = Vec::from_iter(conditions.iter().map(|it| (&it.when, it.steps)));
        let node = &mut nodes[node_of[*from]];
        // The functions of one box fail through one port.
        let sender = if *sends == Sends::Failure { node.functions[0] } else { *from };
        let output = *outputs.entry((sender, sends, route, conditions)).or_insert_with(|| {
            node.outputs.push(output_port(connection, &functions[*from], node.kind));
            node.outputs.len() - 1
        });
        links.insert(Link { from: node_of[*from], output, to: node_of[connection.to], input });
    }
    links
}

/// Whether an optional input is left as it is.
fn has_default(function: &Function, input: usize) -> bool {
    let signature = flowstdlib::signature(&function.implementation);
    let default = signature.and_then(|it| it.inputs.get(input)?.default_value());
    let input = &function.inputs[input];
    default.is_some() && default == input.always && input.option.is_none()
}

fn input_port(input: &Input) -> Port {
    let note = |keyword, text: &str| Note { keyword, text: shorten(text, VALUE_COLUMNS) };
    let once = input.once.iter().take(VALUE_COLUMNS).map(|once| once.value.shortened(4 * COLUMNS));
    let once = Some(Vec::from_iter(once).join(", ")).filter(|values| !values.is_empty());
    let always = input.always.as_ref().map(|value| note("always", &value.shortened(4 * COLUMNS)));
    let always = input.option.as_ref().map(|name| note("option", name)).or(always);
    let held = input.hold.then(|| note("hold", ""));
    let notes =
        [once.map(|values| note("once", &values)), always, held].into_iter().flatten().collect();
    Port { name: label(&input.name), notes, carries: Carries::Output }
}

fn output_port(connection: &Connection, function: &Function, kind: Kind) -> Port {
    let output = |index: usize| function.outputs.get(index).map_or("", |output| &output.name);
    let input = |index: usize| function.inputs.get(index).map_or("", |input| &input.name);
    let (mut name, carries) = match connection.sends {
        Sends::Whole if function.outputs.len() > 1 => ("{all}".into(), Carries::Output),
        Sends::Whole => (label(output(0)), Carries::Output),
        Sends::Output(index) => (label(output(index)), Carries::Output),
        Sends::Input(index) if kind == Kind::Gate => (label(input(index)), Carries::Output),
        Sends::Input(index) if input(index).is_empty() => ("input".into(), Carries::Input),
        Sends::Input(index) => (label(input(index)), Carries::Input),
        Sends::Failure => ("fail".into(), Carries::Failure),
    };
    for step in connection.route.iter().take(COLUMNS) {
        name = format!("{name}/{}", label(step));
    }
    let conditions = connection.conditions.iter().take(MAX_CONDITIONS + 1).enumerate();
    let notes = conditions.map(|(index, condition)| Note {
        keyword: "when",
        text: if index == MAX_CONDITIONS { "…".into() } else { label(condition.when.trim()) },
    });
    Port { name: label(&name), notes: notes.collect(), carries }
}
