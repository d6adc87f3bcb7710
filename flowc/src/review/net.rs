//! A flat graph, indexed for the questions that a review asks.

use std::collections::HashSet;
use std::ops::Range;

use flowcore::graph::Edges;
use flowcore::manifest::{Connection, Function, Input, Sends};
use flowcore::signature::Class;

use crate::flatten::Flat;
use crate::span::Span;

/// A *port* is an input of a function, numbered across the whole graph.
pub(super) struct Net<'a> {
    pub(super) flat: &'a Flat<'a>,
    /// From senders to receivers.
    pub(super) edges: Edges,
    /// By function: a label that those on one loop share.
    pub(super) component: Vec<usize>,
    /// By function: the innermost gate whose body holds it.
    pub(super) scope: Vec<Option<usize>>,
    /// By port: its function.
    pub(super) owner: Vec<usize>,
    first_port: Vec<usize>,
    /// From ports to the connections that end there.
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
        Net { flat, component: edges.components(), edges, scope, owner, first_port, arriving, open }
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

    pub(super) fn output_name(&self, connection: &Connection) -> Option<&'a str> {
        let Sends::Output(output) = connection.sends else { return None };
        Some(&self.function(connection.from).outputs[output].name)
    }

    pub(super) fn input(&self, port: usize) -> &'a Input {
        let function = self.owner[port];
        &self.function(function).inputs[port - self.first_port[function]]
    }

    pub(super) fn feeds(&self, port: usize) -> impl Iterator<Item = &'a Connection> + Clone {
        self.arriving.from(port).iter().map(|index| &self.flat.graph.connections[*index])
    }

    /// Whether something that is not in the graph feeds it.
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
        let path = self.function(self.owner[port]).path.trim_end_matches("/(each)");
        format!("{path}/{}", self.input(port).name).trim_end_matches('/').into()
    }

    /// What an initializer calls it.
    pub(super) fn key(&self, port: usize) -> &'a str {
        Some(self.input(port).name.as_str()).filter(|name| !name.is_empty()).unwrap_or("default")
    }
}
