//! A flat graph, indexed for the questions that a review asks.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use flowcore::graph::Edges;
use flowcore::manifest::{Connection, Function, Implementation, Input, Sends};
use flowcore::signature::{Class, Gathering, Given, Parts, Port, Runs, Signature, Traits};
use flowcore::types::Types;

use crate::flatten::Flat;
use crate::span::Span;

/// A *port* is an input of a function, numbered across the whole graph.
pub(super) struct Net<'a> {
    pub(super) flat: &'a Flat<'a>,
    /// An edge from sender to receiver for each connection.
    pub(super) edges: Edges,
    /// All functions, each before those that it feeds, unless they share a loop.
    pub(super) order: Vec<usize>,
    /// A label for each function, which the functions of one loop share.
    pub(super) component: Vec<usize>,
    /// For each function, the innermost gate whose body holds it.
    pub(super) scope: Vec<Option<usize>>,
    /// The function that each port belongs to.
    pub(super) owner: Vec<usize>,
    first_port: Vec<usize>,
    signatures: Vec<Option<&'static Signature>>,
    /// An edge from each port to each connection that ends there.
    arriving: Edges,
    open: HashSet<usize>,
}

impl<'a> Net<'a> {
    pub(super) fn new(flat: &'a Flat<'a>) -> Net<'a> {
        let (functions, connections) = (&flat.graph.functions, &flat.graph.connections);
        let (mut first_port, mut owner) = (vec![0], Vec::new());
        for (index, function) in functions.iter().enumerate() {
            owner.extend(function.inputs.iter().map(|_| index));
            first_port.push(owner.len());
        }
        let mut scope = vec![None; functions.len()];
        // Outer gates come first.
        for gate in &flat.graph.gates {
            gate.body.iter().for_each(|member| scope[*member] = Some(gate.function));
        }
        let edges = Edges::new(functions.len(), connections.iter().map(|it| (it.from, it.to)));
        let ends = connections.iter().map(|it| first_port[it.to] + it.input);
        let arriving = Edges::new(owner.len(), ends.zip(0..));
        let open =
            flat.open.iter().map(|(function, input)| first_port[*function] + input).collect();
        let mut known = HashMap::new();
        let signatures = functions.iter().map(|function| match &function.implementation {
            runs @ Implementation::Library(path) => {
                *known.entry(path).or_insert_with(|| flowstdlib::signature(runs))
            }
            runs => flowstdlib::signature(runs),
        });
        let signatures = signatures.collect();
        let (order, component) = (edges.order(), edges.components());
        Net { flat, edges, order, component, scope, owner, first_port, signatures, arriving, open }
    }

    pub(super) fn signature(&self, function: usize) -> Option<&'static Signature> {
        self.signatures[function]
    }

    pub(super) fn traits(&self, function: usize) -> &'static Traits {
        // A step's traits do not say how many records it gives.
        let signature =
            self.signatures[function].filter(|_| !self.function(function).is_of_a_step());
        signature.map_or(&Traits::NONE, |signature| &signature.traits)
    }

    pub(super) fn gathering(&self, function: usize) -> Option<&'static Gathering> {
        self.traits(function).gathering.as_ref()
    }

    pub(super) fn is_gate(&self, function: usize) -> bool {
        self.function(function).implementation == Implementation::Gate
    }

    /// The number of the one output that a connection takes, if it takes one.
    pub(super) fn output(&self, connection: &Connection) -> Option<usize> {
        match connection.sends {
            Sends::Output(output) => Some(output),
            Sends::Whole if self.function(connection.from).outputs.len() == 1 => Some(0),
            _ => None,
        }
    }

    /// What a signature declares of the output that a connection takes.
    pub(super) fn declared(&self, connection: &Connection) -> Option<&'static Port> {
        self.signatures[connection.from]?.outputs.get(self.output(connection)?)
    }

    pub(super) fn given(&self, connection: &Connection) -> Option<Given> {
        self.declared(connection).map(|output| output.given)
    }

    pub(super) fn parts(&self, connection: &Connection) -> Parts {
        self.declared(connection).map_or(Parts::Plain, |output| output.parts)
    }

    /// The types of the output or input that a connection starts from, before its route.
    pub(super) fn sent_types(&self, connection: &Connection) -> Option<&'a Types> {
        let sender = self.function(connection.from);
        match connection.sends {
            Sends::Input(input) => Some(&sender.inputs[input].types),
            _ => self.output(connection).map(|output| &sender.outputs[output].types),
        }
    }

    /// Whether a connection carries nothing but the null that ends a reader's lines.
    pub(super) fn is_eof(&self, connection: &Connection) -> bool {
        self.declared(connection).is_some_and(|it| it.is_end && it.given == Given::AtEnd)
    }

    /// Whether the function makes a stream of its own: it reads lines, ticks or counts.
    pub(super) fn makes_stream(&self, function: usize) -> bool {
        let outputs = self.signatures[function].map_or(&[][..], |signature| signature.outputs);
        self.traits(function).runs == Runs::Repeatedly
            || outputs.iter().any(|output| {
                output.given == Given::EachRound || output.is_end && output.given == Given::AtEnd
            })
    }

    pub(super) fn function(&self, function: usize) -> &'a Function {
        &self.flat.graph.functions[function]
    }

    pub(super) fn ports(&self, function: usize) -> Range<usize> {
        self.first_port[function]..self.first_port[function + 1]
    }

    pub(super) fn end_of(&self, connection: &Connection) -> usize {
        self.first_port[connection.to] + connection.input
    }

    pub(super) fn input(&self, port: usize) -> &'a Input {
        let function = self.owner[port];
        &self.function(function).inputs[port - self.first_port[function]]
    }

    pub(super) fn feeds(&self, port: usize) -> impl Iterator<Item = &'a Connection> + Clone {
        self.arriving.from(port).iter().map(|index| &self.flat.graph.connections[*index])
    }

    /// Whether something that is not in the graph feeds the port.
    pub(super) fn is_open(&self, port: usize) -> bool {
        self.open.contains(&port)
    }

    pub(super) fn is_on_loop(&self, connection: &Connection) -> bool {
        self.component[connection.from] == self.component[connection.to]
    }

    pub(super) fn span(&self, function: usize) -> Option<Span> {
        self.flat.spans[function]
    }

    /// Where to point at a function, unless it is one that users neither see nor name.
    pub(super) fn visible(&self, function: usize) -> Option<Span> {
        self.span(function).filter(|_| self.flat.classes[function] != Class::Internal)
    }

    pub(super) fn name(&self, port: usize) -> String {
        // The gate of `each` has the inputs of the process that it serves.
        let path = self.function(self.owner[port]).process_path().trim_end_matches("/(each)");
        format!("{path}/{}", self.input(port).name).trim_end_matches('/').into()
    }

    /// The name that an initializer or a `hold` uses for the port.
    pub(super) fn key(&self, port: usize) -> &'a str {
        Some(self.input(port).name.as_str()).filter(|name| !name.is_empty()).unwrap_or("default")
    }
}
