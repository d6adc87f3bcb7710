//! A flow that the compiler is writing.

use flowcore::Value;
use flowcore::manifest::{CallSettings, Metadata, Settings};
use flowcore::service::Service;
use flowcore::types::Types;

use crate::definition::{
    About, Connection, Flow, Initializer, InputKind, Name, Outcome, Port, Process, Repeat, Role,
};
use crate::resolve::Target;
use crate::span::Span;
use crate::syntax::{Content, Node};

pub(super) struct Draft {
    pub(super) flow: Flow,
    pub(super) targets: Vec<Option<Target>>,
}

pub(super) fn port(name: &str, types: &str) -> Port {
    let types = Types::parse([types]).unwrap_or_default();
    Port { name: name.into(), types, bytes: name.len(), ..Port::default() }
}

impl Draft {
    /// Starts a flow, all of which counts as written at `span`.
    pub(super) fn new(name: &str, gate_name: &'static str, span: Span) -> Draft {
        let flow = Flow {
            name: Name { value: name.into(), span },
            about: About { description: String::new(), docs: String::new() },
            strict: None,
            metadata: Metadata::default(),
            options: Vec::new(),
            service: Service::default(),
            has_first_record: false,
            models: Default::default(),
            inputs: Vec::new(),
            outputs: Vec::new(),
            processes: Vec::new(),
            connections: Vec::new(),
            steps: None,
            gate_name: Some(gate_name),
            call: CallSettings::default(),
        };
        Draft { flow, targets: Vec::new() }
    }

    pub(super) fn input(&mut self, port: Port, kind: InputKind) {
        self.flow.inputs.push(Port { kind: Some(kind), ..port });
    }

    pub(super) fn process(&mut self, alias: &str, target: Target, role: Role) {
        self.targets.push(Some(target));
        self.flow.processes.push(Process {
            source: self.name(""),
            is_expression: false,
            alias: Some(self.name(alias)),
            initializers: Vec::new(),
            settings: Settings::default(),
            each: None,
            hold: Vec::new(),
            call: None,
            carry: None,
            step: None,
            role,
        });
    }

    /// Says where the last process is written, and what it sets.
    pub(super) fn configure(&mut self, span: Span, settings: Settings) {
        if let Some(process) = self.flow.processes.last_mut() {
            process.alias.iter_mut().for_each(|alias| alias.span = span);
            (process.source.span, process.settings) = (span, settings);
        }
    }

    /// Initializes an input of the last process.
    pub(super) fn once(&mut self, input: &str, value: Value) {
        let input = self.name(input);
        let node = Node { value: Content::Scalar(value.clone()), span: input.span };
        let initializer =
            Initializer { repeat: Repeat::Once, value, option: None, span: input.span, node };
        if let Some(process) = self.flow.processes.last_mut() {
            process.initializers.push((input, initializer));
        }
    }

    /// Holds an input of the last process.
    pub(super) fn hold(&mut self, input: &str) {
        let input = self.name(input);
        self.flow.processes.last_mut().into_iter().for_each(|it| it.hold.push(input.clone()));
    }

    pub(super) fn connect(&mut self, from: &str, to: &str) {
        self.connect_outcome(from, to, Outcome::Pass);
    }

    pub(super) fn connect_outcome(&mut self, from: &str, to: &str, outcome: Outcome) {
        let (from, to) = (self.name(from), vec![self.name(to)]);
        self.flow.connections.push(Connection { from, to, outcome, when: None });
    }

    fn name(&self, text: &str) -> Name {
        Name { value: text.into(), span: self.flow.name.span }
    }
}
