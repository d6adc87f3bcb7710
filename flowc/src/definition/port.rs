//! The keys of inputs, outputs and initializers.

use flowcore::Value;
use flowcore::limits::PORTS;
use flowcore::signature;
use flowcore::types::{Kind, TypeError, Types};

use super::reader::{Reader, Table};
use crate::diagnostic::Diagnostic;
use crate::limits::TYPE_ALTERNATIVES;
use crate::span::Span;
use crate::syntax::{Content, Node};

pub(super) const PORT: &[&str] = &["name", "type", "value", "kind"];
pub(super) const INITIALIZER: &[&str] = &["once", "always", "constant", "option"];

#[derive(Clone, Default)]
pub(crate) struct Port {
    /// The name, which is empty for an unnamed port.
    pub(crate) name: String,
    /// Where the port is declared. It is `None` for a built-in function's port.
    pub(crate) span: Option<Span>,
    pub(crate) types: Types,
    /// The types in the manifest, where they are not those that are checked.
    pub(crate) queued_as: Option<Types>,
    pub(crate) initializer: Option<Initializer>,
    pub(crate) kind: Option<InputKind>,
    /// The value that an optional input has when nothing feeds it.
    pub(crate) default: Option<Value>,
    /// Whether it is a setting of a built-in function, which a connection must name.
    pub(crate) is_setting: bool,
    /// Roughly how many bytes a copy of the name and types takes.
    pub(crate) bytes: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum InputKind {
    Parameter,
    Stream,
}

/// Which side of a process a word of a route is said to be on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Qualifier {
    Input,
    Output,
}

#[derive(Clone)]
pub(crate) struct Initializer {
    pub(crate) repeat: Repeat,
    /// The value. For an option, it is only some value of the option's type.
    pub(crate) value: Value,
    /// The option that gives the value when the flow runs.
    pub(crate) option: Option<String>,
    pub(crate) span: Span,
    /// The value as it is written, so that a message can point at a part of it.
    pub(crate) node: Node,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Repeat {
    Once,
    Always,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    FlowInput,
    FlowOutput,
    FunctionInput,
    FunctionOutput,
}

impl Port {
    pub(crate) fn built_in(port: &signature::Port) -> Port {
        Port {
            name: port.name.into(),
            types: port.parsed_types(),
            default: port.default_value(),
            is_setting: port.is_setting,
            ..Port::default()
        }
    }
}

pub(crate) fn named(ports: &[Port], name: &str) -> Option<usize> {
    ports.iter().position(|port| port.name == name)
}

/// Finds an input by its name. `default` also names the first input.
pub(crate) fn input_named(inputs: &[Port], name: &str) -> Option<usize> {
    named(inputs, name).or((name == "default" && !inputs.is_empty()).then_some(0))
}

/// Takes `input:` or `output:` off the word that follows a process's name in a route. A port whose
/// own name starts like that is left whole.
pub(crate) fn qualified<'w>(
    word: &'w str,
    inputs: &[Port],
    outputs: &[Port],
) -> (Option<Qualifier>, &'w str) {
    let is_port = named(inputs, word).or(named(outputs, word)).is_some();
    match word.split_once(':').filter(|(_, name)| !name.is_empty() && !is_port) {
        Some(("input", name)) => (Some(Qualifier::Input), name),
        Some(("output", name)) => (Some(Qualifier::Output), name),
        _ => (None, word),
    }
}

/// Finds the port that a route means when it names none: the only one, or the unnamed one.
pub(crate) fn implied(ports: &[Port]) -> Option<usize> {
    let count = ports.iter().take_while(|port| !port.is_setting).count();
    if count == 1 { Some(0) } else { named(ports, "") }
}

/// Widens `types` to admit any kind of value, while splitting and wrapping arrays as before.
pub(crate) fn of_any_kind(types: &Types) -> Types {
    let bare = Kind::ALL.into_iter().filter(|kind| *kind != Kind::Array);
    if !bare.clone().any(|kind| types.declares(kind)) {
        return types.clone();
    }
    let mut names = Vec::from(types.clone());
    names.extend(bare.map(|kind| kind.name().into()));
    Types::try_from(names).unwrap_or_default()
}

impl Initializer {
    /// Roughly how many bytes a copy of the value takes.
    pub(crate) fn bytes(&self) -> usize {
        size_of::<Value>() + self.value.heap_bytes()
    }
}

impl Reader<'_> {
    pub(super) fn ports(&mut self, owner: &Table, side: Side) -> Vec<Port> {
        let (key, what) = match side {
            Side::FlowInput | Side::FunctionInput => ("input", "an input"),
            Side::FlowOutput | Side::FunctionOutput => ("output", "an output"),
        };
        let ports = self.each(owner, key, |reader, node| reader.port(node, what, side));
        if let Some(extra) = ports.get(PORTS) {
            let message = format!("a definition may have at most {PORTS} {key}s");
            self.refuse(Diagnostic::new(message).or_at(extra.span));
        }
        for (index, port) in ports.iter().enumerate().take(PORTS) {
            if let Some(first) = ports[..index].iter().find(|first| first.name == port.name) {
                let message = match port.name.as_str() {
                    "" => format!("only one {key} may be without a name"),
                    name => format!("two {key}s are named `{name}`"),
                };
                let error = Diagnostic::new(message).or_at(port.span);
                self.refuse(error.related(first.span, "the first is here"));
            }
        }
        ports
    }

    fn port(&mut self, node: &Node, what: &'static str, side: Side) -> Port {
        let table = self.table(node, what, PORT);
        let name = self.optional_name(&table, "name");
        if let Some(name) = name.as_ref().filter(|name| name.value.contains('/')) {
            self.refuse(Diagnostic::error(name.span, "a port's name cannot hold `/`"));
        }
        if let Some(kind) = table.get("kind").filter(|_| side != Side::FlowInput) {
            self.diagnostics
                .report(Diagnostic::error(kind.span, "only a flow's input has a `kind`"));
        }
        if let Some(value) = table.get("value").filter(|_| side == Side::FunctionOutput) {
            let message = "a `value` on a function's output is ignored";
            self.diagnostics.report(Diagnostic::warning(value.span, message));
        }
        let kinds = [("parameter", InputKind::Parameter), ("stream", InputKind::Stream)];
        let types = self.types(&table);
        Port {
            bytes: name.as_ref().map_or(0, |name| name.value.len()) + types.to_string().len(),
            span: Some(name.as_ref().map_or(node.span, |name| name.span)),
            name: name.map(|name| name.value).unwrap_or_default(),
            types,
            initializer: table.get("value").and_then(|node| self.initializer(node)),
            kind: self.word(&table, "kind", &kinds),
            default: None,
            queued_as: None,
            is_setting: false,
        }
    }

    /// Reads a port's `type`. A faulty type is reported, and then stands for any type.
    fn types(&mut self, port: &Table) -> Types {
        let names = self.names(port.get("type"));
        if let Some(extra) = names.get(TYPE_ALTERNATIVES) {
            let message = format!("a port may list at most {TYPE_ALTERNATIVES} types");
            self.diagnostics.report(Diagnostic::error(extra.span, message));
            return Types::default();
        }
        for name in &names {
            let Err(cause) = Types::parse([name.value.as_str()]) else { continue };
            let mut error = Diagnostic::error(name.span, cause.to_string());
            if let TypeError::Unknown(word) = &cause {
                error = error.suggest_among(
                    word,
                    "the types are",
                    Kind::ALL.map(Kind::name).into_iter(),
                );
            }
            self.diagnostics.report(error);
        }
        Types::parse(names.iter().map(|name| name.value.as_str())).unwrap_or_default()
    }

    pub(super) fn initializer(&mut self, node: &Node) -> Option<Initializer> {
        let advice = "write `{ once = VALUE }` or `{ always = VALUE }`";
        let Content::Table(written) = &node.value else {
            let error = Diagnostic::error(node.span, "an initializer must say when it applies");
            self.refuse(error.help(advice));
            return None;
        };
        let table = self.table(node, "an initializer", INITIALIZER);
        match table.fields() {
            [(key, value)] => {
                let repeat = if *key == "once" { Repeat::Once } else { Repeat::Always };
                let option = (*key == "option").then(|| self.name(value).value);
                let (span, node) = (value.span, Node::clone(value));
                return Some(Initializer { repeat, value: value.to_value(), option, span, node });
            }
            [] if !written.is_empty() => self.give_up(),
            _ => self.refuse(
                Diagnostic::error(node.span, "an initializer has exactly one key").help(advice),
            ),
        }
        None
    }
}
