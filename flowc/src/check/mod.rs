//! Checks each flow on its own, once however often it is used: its names, routes, types and loops.

mod aliases;
mod ambiguity;
mod ends;
mod failure;
mod holds;
mod links;
mod parameters;
mod wiring;

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use flowcore::graph::Edges;
use flowcore::manifest::Sends;
use flowcore::types::Types;

use self::aliases::Aliases;
pub(crate) use self::failure::select_from_failure;
pub(crate) use self::holds::fed_back;
pub(crate) use self::links::mismatch;
use self::links::select_type;
use self::wiring::Wiring;
use crate::definition::{self, Connection, Initializer, Name, Outcome, Port, Role, When};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::resolve::{self, Program, Target};
use crate::span::Span;

/// The program's flows, in the same order, with every name in them looked up.
pub(crate) struct Checked<'p> {
    pub(crate) program: &'p Program,
    pub(crate) flows: Vec<Flow<'p>>,
}

pub(crate) struct Flow<'p> {
    pub(crate) definition: &'p definition::Flow,
    pub(crate) processes: Vec<Process<'p>>,
    /// Everything that a link can start or end at. The flow's inputs come first, then its outputs.
    pub(crate) points: Vec<Point>,
    /// The links, in the order they are written.
    pub(crate) links: Vec<Link<'p>>,
    /// For each point, the links that start there.
    pub(crate) leaving: Edges,
    /// The initializers that the processes put on their inputs, by point.
    pub(crate) initializers: HashMap<usize, &'p Initializer>,
    /// The inputs that the processes hold, by point, each with its name in `hold`.
    pub(crate) holds: BTreeMap<usize, &'p Name>,
    /// For each point, whether a faulty connection or initializer may have been meant to feed it.
    pub(crate) excused: Vec<bool>,
    /// For each point, whether a link ends there.
    pub(crate) connected: Vec<bool>,
    /// The inputs that are parameters, ascending.
    pub(crate) parameters: Vec<usize>,
    wiring: Wiring,
}

pub(crate) struct Process<'p> {
    pub(crate) alias: &'p str,
    pub(crate) span: Span,
    pub(crate) target: Option<Target>,
    pub(crate) inputs: &'p [Port],
    pub(crate) outputs: &'p [Port],
    /// The process's own point. Those of its inputs follow, and then those of a sub-flow's outputs.
    pub(crate) point: usize,
    /// Whether a connection takes its failures.
    pub(crate) is_handled: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Point {
    Input(usize),
    Output(usize),
    /// The flow's own gate, if it gets one.
    Gate,
    /// A function, or all the functions of a sub-flow.
    Process(usize),
    ProcessInput(usize, usize),
    SubFlowOutput(usize, usize),
}

/// One `to` of a connection.
pub(crate) struct Link<'p> {
    pub(crate) from: Rc<Start<'p>>,
    pub(crate) to: usize,
    pub(crate) written: &'p Name,
}

/// The `from` of a connection.
pub(crate) struct Start<'p> {
    pub(crate) point: usize,
    /// What is sent, if the point is a process.
    pub(crate) sends: Sends,
    /// The types of what is sent, before the route selects from it.
    pub(crate) types: Types,
    pub(crate) route: Vec<&'p str>,
    pub(crate) written: &'p Name,
    /// The connection's `outcome`. An always connection has two starts: its output and its failure.
    pub(crate) outcome: Outcome,
    pub(crate) when: Option<&'p When>,
}

impl<'p> Start<'p> {
    fn new(
        point: usize,
        sends: Sends,
        types: Types,
        route: &[&'p str],
        connection: &'p Connection,
    ) -> Start<'p> {
        let Connection { from: written, outcome, when, .. } = connection;
        Start {
            point,
            sends,
            types,
            route: route.into(),
            written,
            outcome: *outcome,
            when: when.as_ref(),
        }
    }

    /// The type of what `route` selects from what is sent.
    pub(crate) fn select(&self, route: &[&str]) -> Result<Types, Diagnostic> {
        if self.sends == Sends::Failure {
            select_from_failure(route)
        } else {
            select_type(&self.types, route)
        }
    }
}

/// Checks every flow. A fault is reported and leaves a hole, so that flattening can find the
/// others.
pub(crate) fn check<'p>(program: &'p Program, diagnostics: &mut Diagnostics) -> Checked<'p> {
    let mut flows = Vec::new();
    for resolved in &program.flows {
        let mut flow = Flow::lay_out(resolved, program);
        let aliases = Aliases::of(&mut flow, program, diagnostics);
        links::connect(&mut flow, &aliases, program, diagnostics);
        wiring::cut_port_cycles(&mut flow, &flows, diagnostics);
        let starts = flow.links.iter().enumerate().map(|(index, link)| (link.from.point, index));
        flow.leaving = Edges::new(flow.points.len(), starts);
        flow.links.iter().for_each(|link| flow.connected[link.to] = true);
        flow.holds = holds::find(&flow, diagnostics);
        if !resolved.is_built_in {
            ambiguity::check(&flow, &flows, program, diagnostics);
        }
        flow.wiring = Wiring::of(&flow, &flows);
        flow.parameters = parameters::infer(&flow, &flows);
        flows.push(flow);
    }
    Checked { program, flows }
}

impl<'p> Flow<'p> {
    fn lay_out(resolved: &'p resolve::Flow, program: &'p Program) -> Flow<'p> {
        let definition = &resolved.definition;
        let mut points: Vec<_> = (0..definition.inputs.len()).map(Point::Input).collect();
        points.extend((0..definition.outputs.len()).map(Point::Output));
        points.push(Point::Gate);
        let mut processes = Vec::new();
        for (index, (process, &target)) in
            definition.processes.iter().zip(&resolved.targets).enumerate()
        {
            let inputs = target.map_or(&[][..], |target| program.inputs(target));
            let outputs = target.map_or(&[][..], |target| program.outputs(target));
            let (span, point) = (process.source.span, points.len());
            processes.push(Process {
                alias: "",
                span,
                target,
                inputs,
                outputs,
                point,
                is_handled: false,
            });
            points.push(Point::Process(index));
            points.extend((0..inputs.len()).map(|input| Point::ProcessInput(index, input)));
            if let Some(Target::Flow(_)) = target {
                points.extend((0..outputs.len()).map(|output| Point::SubFlowOutput(index, output)));
            }
        }
        Flow {
            definition,
            processes,
            excused: vec![false; points.len()],
            connected: vec![false; points.len()],
            points,
            links: Vec::new(),
            leaving: Edges::default(),
            initializers: HashMap::new(),
            holds: BTreeMap::new(),
            parameters: Vec::new(),
            wiring: Wiring::default(),
        }
    }

    pub(crate) fn output_point(&self, output: usize) -> usize {
        self.definition.inputs.len() + output
    }

    pub(crate) fn gate_point(&self) -> usize {
        self.output_point(self.definition.outputs.len())
    }

    /// Whether `each` wraps the process, so that its inputs' `value`s have moved to the outer flow.
    pub(crate) fn is_wrapped(&self, process: usize) -> bool {
        self.definition.processes[process].role == Role::Wrapped
    }

    /// The port at a point, if it is one.
    pub(crate) fn port(&self, point: usize) -> Option<&'p Port> {
        Some(match self.points[point] {
            Point::Input(input) => &self.definition.inputs[input],
            Point::Output(output) => &self.definition.outputs[output],
            Point::ProcessInput(process, input) => &self.processes[process].inputs[input],
            Point::SubFlowOutput(process, output) => &self.processes[process].outputs[output],
            Point::Gate | Point::Process(_) => return None,
        })
    }
}

impl Process<'_> {
    pub(crate) fn input_point(&self, input: usize) -> usize {
        self.point + 1 + input
    }

    pub(crate) fn output_point(&self, output: usize) -> usize {
        self.input_point(self.inputs.len()) + output
    }
}
