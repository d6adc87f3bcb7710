//! The keys of a flow, its processes and its connections.

use flowcore::Value;
use flowcore::manifest::{CallSettings, Metadata, Settings};
use flowcore::option::FlowOption;
use flowcore::service::Service;
use flowexpr::Expression;

use super::port::Side;
use super::reader::Table;
use super::steps::Step;
use super::{About, Initializer, InputKind, Models, Name, Port, Reader, settings};
use crate::diagnostic::Diagnostic;
use crate::span::Span;
use crate::syntax::{Node, Spanned};

pub(super) const FLOW: &[&str] = &[
    "flow",
    "description",
    "docs",
    "strict",
    "metadata",
    "option",
    "model",
    "max_tokens_total",
    "input",
    "output",
    "step",
    "process",
    "connection",
    "schedule",
    "hook",
    "max_runs",
    "group_signal",
];
pub(super) const METADATA: &[&str] = &["name", "version", "description", "authors"];
pub(super) const PROCESS: &[&str] = &[
    "source", "expr", "alias", "each", "hold", "call", "carry", "input", "x", "y", "width",
    "height",
];
pub(super) const CONNECTION: &[&str] = &["from", "to", "name", "outcome", "when"];
pub(super) const OUTCOMES: &[(&str, Outcome)] =
    &[("pass", Outcome::Pass), ("fail", Outcome::Fail), ("always", Outcome::Always)];

pub(crate) struct Flow {
    pub(crate) name: Name,
    pub(crate) about: About,
    /// Where it says `strict = true`, if it does.
    pub(crate) strict: Option<Span>,
    pub(crate) metadata: Metadata,
    pub(crate) options: Vec<Spanned<FlowOption>>,
    pub(crate) service: Service,
    /// Whether it is a root flow of steps, whose first function gets the record that it starts from.
    pub(crate) has_first_record: bool,
    pub(crate) models: Models,
    pub(crate) inputs: Vec<Port>,
    pub(crate) outputs: Vec<Port>,
    pub(crate) processes: Vec<Process>,
    pub(crate) connections: Vec<Connection>,
    /// The steps of a flow that is written as steps, until they become its processes.
    pub(crate) steps: Option<Vec<Step>>,
    /// For a flow that the compiler wrote, the name that its gate adds to the process's path.
    pub(crate) gate_name: Option<&'static str>,
    /// For a flow that the compiler wrote, what is set for each of its calls.
    pub(crate) call: CallSettings,
}

pub(crate) struct Process {
    /// The process's `source`, or the text of its `expr`.
    pub(crate) source: Name,
    pub(crate) is_expression: bool,
    pub(crate) alias: Option<Name>,
    /// The initializers, each with the name of its input.
    pub(crate) initializers: Vec<(Name, Initializer)>,
    pub(crate) settings: Settings,
    /// The input whose arrays it takes element by element.
    pub(crate) each: Option<Name>,
    /// The inputs that keep their first value for every job.
    pub(crate) hold: Vec<Name>,
    /// Its `call` table, and where that is written.
    pub(crate) call: Option<(CallSettings, Span)>,
    /// The name of an extra input, whose value comes out beside each result.
    pub(crate) carry: Option<Name>,
    /// The step that it runs, if its source is a function of `stream`.
    pub(crate) step: Option<Box<Step>>,
    pub(crate) role: Role,
}

/// Whether the user wrote a process, or the compiler added it for `each`, `call` or `carry`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Written,
    /// The process stands for the one around it, and has that one's path, settings and
    /// initializers.
    Wrapped,
    /// The process serves the one around it, and takes none of that one's settings.
    Machinery,
}

pub(crate) struct Connection {
    pub(crate) from: Name,
    pub(crate) to: Vec<Name>,
    pub(crate) outcome: Outcome,
    pub(crate) when: Option<When>,
}

/// Which jobs a connection sends for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Pass,
    Fail,
    Always,
}

pub(crate) struct When {
    pub(crate) text: Name,
    /// The parsed text. It is `None` until the flow is resolved, and after a reported fault.
    pub(crate) expression: Option<Expression>,
}

impl Flow {
    /// Gives it the one input and the one output that a flow of steps has when another uses it.
    pub(crate) fn give_ports_for_steps(&mut self) {
        self.inputs = vec![Port { kind: Some(InputKind::Stream), ..Port::default() }];
        self.outputs = vec![Port::default()];
    }
}

impl Reader<'_> {
    pub(super) fn flow(&mut self, root: &Node) -> Flow {
        let table = self.table(root, "a flow", FLOW);
        let mut flow = Flow {
            name: self.required_name(&table, "flow"),
            about: self.about(&table),
            strict: table.get("strict").filter(|node| self.flag(node)).map(|node| node.span),
            metadata: table.get("metadata").map(|node| self.metadata(node)).unwrap_or_default(),
            options: self.options(&table),
            service: Service::default(),
            has_first_record: false,
            models: self.models(&table),
            inputs: self.ports(&table, Side::FlowInput),
            outputs: self.ports(&table, Side::FlowOutput),
            processes: self.each(&table, "process", Reader::process),
            connections: self.each(&table, "connection", Reader::connection),
            steps: self.flow_steps(&table),
            gate_name: None,
            call: CallSettings::default(),
        };
        flow.service = self.service(&table, &flow.options);
        if flow.steps.is_some() {
            flow.give_ports_for_steps();
        }
        flow
    }

    pub(super) fn metadata(&mut self, node: &Node) -> Metadata {
        let table = self.table(node, "the metadata", METADATA);
        Metadata {
            name: self.prose(&table, "name"),
            version: self.prose(&table, "version"),
            description: self.prose(&table, "description"),
            authors: self.names(table.get("authors")).into_iter().map(|name| name.value).collect(),
        }
    }

    fn process(&mut self, node: &Node) -> Process {
        let table = self.table(node, "a process", &[PROCESS, settings::KEYS].concat());
        let inputs =
            table.get("input").and_then(|node| self.open_table(node, "a table of initializers"));
        let inputs = inputs.unwrap_or_default().iter();
        let mut process = Process {
            source: self.source(&table),
            is_expression: table.get("expr").is_some(),
            alias: self.optional_name(&table, "alias"),
            settings: self.settings(&table),
            each: table.get("each").and_then(|node| self.each_input(node)),
            hold: self.names(table.get("hold")),
            call: table.get("call").map(|node| (self.call(node), node.span)),
            carry: self.optional_name(&table, "carry"),
            role: Role::Written,
            step: None,
            initializers: inputs
                .filter_map(|(name, node)| Some((name.clone(), self.initializer(node)?)))
                .collect(),
        };
        process.step =
            self.stream_function(&process.source, &mut process.initializers).map(Box::new);
        process
    }

    fn source(&mut self, process: &Table) -> Name {
        let Some(expr) = process.get("expr") else { return self.required_name(process, "source") };
        if let Some(source) = process.get("source") {
            let error = Diagnostic::error(expr.span, "a process has `source` or `expr`, not both");
            self.refuse(error.related(Some(source.span), "its source is here"));
        }
        self.expression(expr)
    }

    fn each_input(&mut self, node: &Node) -> Option<Name> {
        match node.scalar().and_then(Value::as_bool) {
            Some(is_on) => is_on.then(|| Name { value: "default".into(), span: node.span }),
            None => Some(self.name(node)),
        }
    }

    fn expression(&mut self, node: &Node) -> Name {
        Name { value: self.text(node), span: node.span }
    }

    fn connection(&mut self, node: &Node) -> Connection {
        let table = self.table(node, "a connection", CONNECTION);
        self.prose(&table, "name");
        let to = self.require(&table, "to");
        Connection {
            from: self.required_name(&table, "from"),
            to: self.names(to),
            outcome: self.word(&table, "outcome", OUTCOMES).unwrap_or(Outcome::Pass),
            when: table
                .get("when")
                .map(|node| When { text: self.expression(node), expression: None }),
        }
    }
}
