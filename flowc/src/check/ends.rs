//! What the text of a `from` or a `to` means within one process, or among the flow's own ports.

use flowcore::manifest::Sends;
use flowcore::types::Types;

use super::{Flow, Process, Start};
use crate::definition::{Connection, Port, Qualifier, implied, input_named, named, qualified};
use crate::diagnostic::{Diagnostic, Diagnostics, nearest};
use crate::resolve::{Function, Program, Target};

/// The ports on one side of a process or of the flow.
#[derive(Clone, Copy)]
pub(super) struct Ports<'a> {
    ports: &'a [Port],
    /// The process's name, or `None` for the flow itself.
    alias: Option<&'a str>,
    side: &'static str,
    is_sub_flow: bool,
}

impl<'a> Ports<'a> {
    pub(super) fn inputs_of(process: &Process<'a>) -> Ports<'a> {
        let is_sub_flow = matches!(process.target, Some(Target::Flow(_)));
        Ports { ports: process.inputs, alias: Some(process.alias), side: "input", is_sub_flow }
    }

    fn outputs_of(process: &Process<'a>) -> Ports<'a> {
        Ports { ports: process.outputs, side: "output", ..Ports::inputs_of(process) }
    }

    pub(super) fn flow_inputs(flow: &Flow<'a>) -> Ports<'a> {
        Ports { ports: &flow.definition.inputs, alias: None, side: "input", is_sub_flow: false }
    }

    pub(super) fn flow_outputs(flow: &Flow<'a>) -> Ports<'a> {
        Ports { ports: &flow.definition.outputs, side: "output", ..Ports::flow_inputs(flow) }
    }

    fn names(self) -> impl Iterator<Item = &'a str> + Clone {
        self.ports.iter().map(|port| port.name.as_str())
    }

    pub(super) fn named(self, name: &str) -> Option<usize> {
        if self.side == "input" { input_named(self.ports, name) } else { named(self.ports, name) }
    }

    /// Says that the port `name`, or the implied one, does not exist.
    pub(super) fn lacks(self, name: Option<&str>) -> Diagnostic {
        let (side, opening) = (self.side, format!("its {}s are", self.side));
        let owner = self.alias.map_or("this flow".into(), |alias| format!("`{alias}`"));
        match name {
            _ if self.ports.is_empty() && self.is_sub_flow => Diagnostic::new(format!(
                "{owner} has no {side}s"
            ))
            .help(format!("it is a flow with no `[[{side}]]`"))
            .help(
                "a folder as a `source` means its `root.toml`; a function there is `FOLDER/NAME`",
            ),
            _ if self.ports.is_empty() => Diagnostic::new(format!("{owner} has no {side}s")),
            None => Diagnostic::new(format!("{owner} has several {side}s, so one must be named"))
                .choices(&opening, self.names()),
            Some(name) => {
                let error = Diagnostic::new(format!("{owner} has no {side} `{name}`"));
                let error = error.suggest_among(name, &opening, self.names());
                match (self.named(""), side) {
                    (Some(0), "input") => error.help("its unnamed input is called `default`"),
                    (Some(_), _) => error.help(format!("its unnamed {side} needs no name")),
                    (None, _) => error,
                }
            }
        }
    }

    /// Finds the port that the `steps` of a `to` name.
    pub(super) fn receiver(self, steps: &[&str]) -> Result<usize, Diagnostic> {
        let name = steps.first().copied();
        let index = name.map_or(implied(self.ports), |name| self.named(name));
        match (index, steps) {
            (None, _) => Err(self.lacks(name)),
            (Some(index), [] | [_]) => Ok(index),
            (Some(_), _) => Err(Diagnostic::new("a connection cannot end inside a value")
                .help("only `from` may select an element or a field")),
        }
    }

    /// Finds the port that the `steps` of a `from` start at, and how many of them name it.
    pub(super) fn sender(self, steps: &[&str]) -> Result<(usize, usize), Diagnostic> {
        let Some(first) = steps.first() else {
            return implied(self.ports).map(|index| (index, 0)).ok_or_else(|| self.lacks(None));
        };
        let selects = |index: &usize| self.ports[*index].types.select(first).is_some();
        let implied = implied(self.ports).filter(selects).map(|index| (index, 0));
        let named = self.named(first).map(|index| (index, 1));
        named.or(implied).ok_or_else(|| self.lacks(Some(first)))
    }

    /// Warns of a field whose name is nearly a port's. A field may have any name, so it is no
    /// error.
    pub(super) fn warn_of_near_miss(self, start: &Start, diagnostics: &mut Diagnostics) {
        let Some(field) = start.route.first() else { return };
        if let Some(near) = nearest(field, self.names()) {
            let message =
                format!("`{field}` is taken as a field, not as the {} `{near}`", self.side);
            diagnostics
                .report(Diagnostic::warning(start.written.span, message).suggest(Some(near)));
        }
    }
}

impl Process<'_> {
    /// Takes any `input:` or `output:` off the `steps` that follow this process's name.
    pub(super) fn unqualify<'s>(&self, steps: &[&'s str]) -> (Option<Qualifier>, Vec<&'s str>) {
        let Some((first, rest)) = steps.split_first() else { return (None, Vec::new()) };
        let (qualifier, first) = qualified(first, self.inputs, self.outputs);
        (qualifier, [&[first], rest].concat())
    }
}

pub(super) fn is_switch(function: &Function) -> bool {
    function.signature.is_some_and(|signature| signature.has_cases())
}

/// Finds the point that a `to` names, given the `steps` after its process's name.
pub(super) fn end_at_process(process: &Process, steps: &[&str]) -> Result<usize, Diagnostic> {
    let (qualifier, steps) = process.unqualify(steps);
    if qualifier == Some(Qualifier::Output) {
        return Err(Diagnostic::new("a connection cannot end at a process's output"));
    }
    Ok(process.input_point(Ports::inputs_of(process).receiver(&steps)?))
}

/// Interprets a `from` that starts at the flow's own input.
pub(super) fn start_at_flow<'p>(
    flow: &Flow<'p>,
    steps: &[&'p str],
    connection: &'p Connection,
    diagnostics: &mut Diagnostics,
) -> Result<Start<'p>, Diagnostic> {
    let inputs = Ports::flow_inputs(flow);
    let (point, used) = inputs.sender(steps)?;
    let types = inputs.ports[point].types.clone();
    let start = Start::new(point, Sends::Whole, types, &steps[used..], connection);
    if used == 0 {
        inputs.warn_of_near_miss(&start, diagnostics);
    }
    Ok(start)
}

/// Interprets a `from` that starts at a process.
pub(super) fn start_at_process<'p>(
    process: &Process<'p>,
    steps: &[&'p str],
    connection: &'p Connection,
    program: &Program,
    diagnostics: &mut Diagnostics,
) -> Result<Start<'p>, Diagnostic> {
    let (inputs, outputs) = (Ports::inputs_of(process), Ports::outputs_of(process));
    let function = match process.target {
        Some(Target::Function(index)) => Some(&program.functions[index]),
        _ => None,
    };
    let (qualifier, steps) = process.unqualify(steps);
    let first = steps.first().copied();
    let input = first.and_then(|name| inputs.named(name));
    let is_output = match qualifier {
        Some(Qualifier::Input) if input.is_none() => return Err(inputs.lacks(first)),
        Some(Qualifier::Input) => false,
        _ => first.is_some_and(|name| outputs.named(name).is_some()),
    };
    let has_whole = function.is_some_and(|function| {
        process.outputs.len() > 1 && (first.is_none() || function.declares_whole)
    });
    let is_default_case =
        first == Some("default") && qualifier.is_none() && function.is_some_and(is_switch);
    let (sends, used) = match input.filter(|_| qualifier != Some(Qualifier::Output)) {
        _ if is_default_case => (Sends::Output(0), 0),
        Some(input) if !is_output => (Sends::Input(input), 1),
        _ if has_whole && !is_output => (Sends::Whole, 0),
        _ => match outputs.sender(&steps) {
            Ok((output, used)) => (Sends::Output(output), used),
            Err(error) => {
                let name = first.filter(|name| nearest(name, outputs.names()).is_none());
                return Err(error.suggest(
                    name.filter(|_| qualifier.is_none())
                        .and_then(|name| nearest(name, inputs.names())),
                ));
            }
        },
    };
    let (port_point, types) = match sends {
        Sends::Input(input) => (process.input_point(input), process.inputs[input].types.clone()),
        Sends::Output(output) => {
            (process.output_point(output), process.outputs[output].types.clone())
        }
        Sends::Whole | Sends::Failure => {
            (process.point, Types::parse(["object"]).unwrap_or_default())
        }
    };
    let point = if function.is_some() { process.point } else { port_point };
    let start = Start::new(point, sends, types, &steps[used..], connection);
    if used == 0 {
        outputs.warn_of_near_miss(&start, diagnostics);
    }
    Ok(start)
}
