//! Turns connections into links between points, and puts initializers on points.

use std::rc::Rc;

use flowcore::manifest::Sends;
use flowcore::types::Types;

use super::aliases::{Aliases, Lookup};
use super::ends::{Ports, end_at_process, start_at_flow, start_at_process};
use super::failure::start_at_failure;
use super::{Flow, Link, Point, Start};
use crate::definition::{Connection, Name, Outcome, Port, Process};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::resolve::Program;

pub(super) fn connect<'p>(
    flow: &mut Flow<'p>,
    aliases: &Aliases,
    program: &Program,
    diagnostics: &mut Diagnostics,
) {
    let definition = flow.definition;
    let mut linker = Linker { flow, aliases, program, diagnostics, excuse_all: false };
    for (index, process) in definition.processes.iter().enumerate() {
        linker.initialize(index, process);
    }
    for connection in &definition.connections {
        linker.link(connection);
    }
    if linker.excuse_all {
        flow.excused.fill(true);
    }
}

/// Says that what `start` sends can never fit the port written at `to`.
pub(crate) fn mismatch(start: &Start, sent: &Types, to: &Name, taken: &Types) -> Diagnostic {
    Diagnostic::error(to.span, format!("`{}` takes {taken}, but is sent {sent}", to.value))
        .label(format!("takes {taken}"))
        .related(Some(start.written.span), format!("sends {sent}"))
}

/// The type of what `route` selects, or else why it can never select anything.
pub(super) fn select_type(types: &Types, route: &[&str]) -> Result<Types, Diagnostic> {
    route.iter().try_fold(types.clone(), |types, step| {
        let message = || format!("a value of type {types} has no element or field `{step}`");
        types.select(step).ok_or_else(|| Diagnostic::new(message()))
    })
}

struct Linker<'a, 'p> {
    flow: &'a mut Flow<'p>,
    aliases: &'a Aliases<'a>,
    program: &'a Program,
    diagnostics: &'a mut Diagnostics,
    /// Whether some `to` was so wrong that it may have been meant to feed any input.
    excuse_all: bool,
}

impl<'p> Linker<'_, 'p> {
    fn initialize(&mut self, index: usize, written: &'p Process) {
        if self.flow.processes[index].target.is_none() {
            return;
        }
        let inputs = Ports::inputs_of(&self.flow.processes[index]);
        for (name, initializer) in &written.initializers {
            let Some(input) = inputs.named(&name.value) else {
                self.refuse(name, inputs.lacks(Some(&name.value)));
                self.flow.excuse_process(index);
                continue;
            };
            let point = self.flow.processes[index].input_point(input);
            if let Some(first) = self.flow.initializers.insert(point, initializer) {
                let error = Diagnostic::new("this input is initialized twice");
                self.refuse(name, error.related(Some(first.span), "first here"));
            }
        }
    }

    fn link(&mut self, connection: &'p Connection) {
        let starts = self.starts(connection).into_iter().map(|start| {
            let sent = start.select(&start.route);
            let sent = sent.map_err(|error| self.refuse(&connection.from, error)).ok()?;
            Some((Rc::new(start), sent))
        });
        let starts = starts.collect::<Option<Vec<_>>>().unwrap_or_default();
        for written in &connection.to {
            let Some(to) = self.end(written) else { continue };
            let fits = |port: &Port| starts.iter().any(|(_, sent)| sent.can_feed(&port.types));
            match (starts.first(), self.flow.port(to)) {
                (Some((start, sent)), Some(port)) if !fits(port) => {
                    let error = mismatch(start, sent, written, &port.types);
                    self.diagnostics.report(error.suggest(self.parsed_instead(start).as_deref()));
                }
                (Some(_), _) => {
                    let links =
                        starts.iter().map(|(start, _)| Link { from: start.clone(), to, written });
                    self.flow.links.extend(links);
                    continue;
                }
                (None, _) => {}
            }
            self.flow.excused[to] = true;
        }
    }

    /// Suggests the route to a reader's `json`, when its text or its whole output does not fit.
    fn parsed_instead(&self, start: &Start) -> Option<String> {
        let Point::Process(index) = self.flow.points[start.point] else { return None };
        let process = &self.flow.processes[index];
        let is_text = match start.sends {
            Sends::Output(output) => ["string", "text"].contains(&&*process.outputs[output].name),
            sends => sends == Sends::Whole,
        };
        let has_json = process.outputs.iter().any(|output| output.name == "json");
        let route = [&[process.alias, "json"], &start.route[..]].concat();
        (is_text && has_json).then(|| route.join("/"))
    }

    /// Interprets a connection's `from`. The list is empty after a fault.
    fn starts(&mut self, connection: &'p Connection) -> Vec<Start<'p>> {
        let Connection { from: written, outcome, .. } = connection;
        let Some((first, steps)) = self.split(written) else { return Vec::new() };
        let starts = match first {
            "input" | "output" if self.aliases.shadows(first) => return Vec::new(),
            "input" if *outcome != Outcome::Pass => {
                Err(Diagnostic::new("the flow's own input cannot fail, so it has no `outcome`")
                    .help("put `outcome` on a connection from a process"))
            }
            "input" => start_at_flow(self.flow, &steps, connection, self.diagnostics)
                .map(|start| vec![start]),
            "output" => Err(Diagnostic::new("a connection cannot start at the flow's own output")
                .help("start it at what feeds that output")),
            alias => {
                let Ok(process) = self.process(alias, written) else { return Vec::new() };
                let process = &mut self.flow.processes[process];
                process.is_handled |= *outcome != Outcome::Pass;
                let failure = |route| start_at_failure(process, route, connection);
                let mut output = || {
                    start_at_process(process, &steps, connection, self.program, self.diagnostics)
                };
                match outcome {
                    Outcome::Pass => output().map(|start| vec![start]),
                    Outcome::Fail => Ok(vec![failure(&steps)]),
                    Outcome::Always => output().map(|start| vec![start, failure(&[])]),
                }
            }
        };
        starts.map_err(|error| self.refuse(written, error)).unwrap_or_default()
    }

    /// Finds the point that a `to` names. After a fault, the points that it may mean are excused.
    fn end(&mut self, written: &'p Name) -> Option<usize> {
        let Some((first, steps)) = self.split(written) else {
            self.excuse_all = true;
            return None;
        };
        match first {
            "input" | "output" if self.aliases.shadows(first) => self.excuse_all = true,
            "input" => {
                let error = Diagnostic::new("a connection cannot end at the flow's own input");
                self.refuse(written, error.help("the flow that uses this one feeds it"));
                self.excuse_all = true;
            }
            "output" => match Ports::flow_outputs(self.flow).receiver(&steps) {
                Ok(output) => return Some(self.flow.output_point(output)),
                Err(error) => {
                    self.refuse(written, error);
                    let outputs = self.flow.output_point(0)..self.flow.gate_point();
                    self.flow.excused[outputs].fill(true);
                }
            },
            alias => match self.process(alias, written) {
                Ok(index) => match end_at_process(&self.flow.processes[index], &steps) {
                    Ok(point) => return Some(point),
                    Err(error) => {
                        self.refuse(written, error);
                        self.flow.excuse_process(index);
                    }
                },
                Err(Meant::Faulty) => {}
                Err(Meant::Process(index)) => self.flow.excuse_process(index),
                Err(Meant::Anything) => self.excuse_all = true,
            },
        }
        None
    }

    fn process(&mut self, alias: &str, written: &Name) -> Result<usize, Meant> {
        match self.aliases.look_up(alias, !self.diagnostics.is_full()) {
            Lookup::Process(index) => Ok(index),
            Lookup::Faulty => Err(Meant::Faulty),
            Lookup::Unknown(error, meant) => {
                self.refuse(written, error);
                Err(meant.map_or(Meant::Anything, Meant::Process))
            }
        }
    }

    /// Splits a route into its first word and the steps after it.
    fn split(&mut self, written: &'p Name) -> Option<(&'p str, Vec<&'p str>)> {
        let mut steps: Vec<_> = written.value.trim_matches('/').split('/').collect();
        if steps.contains(&"") {
            self.refuse(written, Diagnostic::new("a part of this route is empty"));
            return None;
        }
        Some((steps.remove(0), steps))
    }

    fn refuse(&mut self, written: &Name, error: Diagnostic) {
        self.diagnostics.report(error.or_at(Some(written.span)));
    }
}

/// What an alias that leads nowhere was meant to name.
enum Meant {
    Faulty,
    Process(usize),
    Anything,
}
