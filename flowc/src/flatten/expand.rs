//! Makes an instance for each use of a flow, and a function for each use of a function or gate.

use flowcore::limits::FUNCTIONS;
use flowcore::manifest::{self, FORMAT, Implementation, Manifest};
use flowcore::signature::Class;
use flowcore::step::SERIAL_GATE;

use super::layout::{Instance, Layout};
use super::scope::Scope;
use super::{Budget, Flat, Use};
use crate::check::{Checked, Flow};
use crate::definition::{Port, Role, of_any_kind};
use crate::diagnostic::Diagnostic;
use crate::resolve::{Target, over_limit};
use crate::span::SourceMap;

/// Lays out the flow `root` and makes its functions, with nothing feeding them yet.
pub(super) fn expand<'p>(
    checked: &'p Checked<'p>,
    root: &'p Flow<'p>,
    sources: &SourceMap,
    budget: &mut Budget,
) -> Result<(Layout<'p>, Flat<'p>), Diagnostic> {
    let options = Vec::from_iter(root.definition.options.iter().map(|it| it.value.clone()));
    let graph = Manifest {
        format: FORMAT,
        strict: root.definition.strict.is_some(),
        name: root.definition.name.value.clone(),
        metadata: root.definition.metadata.clone(),
        description: root.definition.about.description.clone(),
        service: root.definition.service.clone(),
        options,
        ..Manifest::default()
    };
    let flat =
        Flat { graph, classes: Vec::new(), uses: Vec::new(), spans: Vec::new(), open: Vec::new() };
    let (layout, path) = (Layout::default(), Vec::new());
    let mut builder = Builder { checked, sources, budget, layout, flat, path };
    builder.instance(root, None, &Scope::default())?;
    let graph = &mut builder.flat.graph;
    let mut signatures =
        graph.functions.iter().filter_map(|it| flowstdlib::signature(&it.implementation));
    if root.definition.has_first_record && !signatures.any(|it| it.traits.reads_stdin) {
        // A step's own function, or its gate, comes before the rest of it.
        graph.first_record = Some((0, 0));
    }
    Ok((builder.layout, builder.flat))
}

struct Builder<'a, 'p> {
    checked: &'p Checked<'p>,
    sources: &'a SourceMap,
    budget: &'a mut Budget,
    layout: Layout<'p>,
    flat: Flat<'p>,
    /// The aliases from the root down to the current process.
    path: Vec<&'p str>,
}

impl<'p> Builder<'_, 'p> {
    /// Adds one use of `flow`, and gives its index. It recurses no deeper than flows may nest.
    fn instance(
        &mut self,
        flow: &'p Flow<'p>,
        parent: Option<(usize, usize)>,
        outer: &Scope,
    ) -> Result<usize, Diagnostic> {
        let (index, first_node, first) =
            (self.layout.instances.len(), self.layout.nodes(), self.count());
        self.layout.owners.resize(first_node + flow.points.len(), index as u32);
        let gate = (parent.is_some() && !flow.parameters.is_empty()).then_some(first);
        let (nodes, functions, members) = (first_node..first_node, first..first, Vec::new());
        self.layout.instances.push(Instance { flow, parent, nodes, functions, gate, members });
        if gate.is_some() {
            self.gate(flow, first_node, outer)?;
        }
        let within_a_unit = flow.definition.call.is_atomic().then(|| outer.without_policy());
        let outer = within_a_unit.as_ref().unwrap_or(outer);
        for (number, process) in flow.processes.iter().enumerate() {
            let (used, start, depth) = (self.flat.uses.len(), self.count(), self.path.len());
            self.flat.uses.push(Use {
                alias: process.alias,
                span: process.span,
                functions: start..start,
            });
            let role = flow.definition.processes[number].role;
            self.path.extend((role != Role::Wrapped).then_some(process.alias));
            let scope = outer.enter(flow, number, first_node, self.sources);
            let member = match process.target {
                Some(Target::Flow(inner)) => {
                    self.instance(&self.checked.flows[inner], Some((index, number)), &scope)?
                }
                Some(Target::Function(function)) => {
                    let function = &self.checked.program.functions[function];
                    let (node, code) =
                        (first_node + process.point, function.implementation.clone());
                    self.function(node, code, function.inputs.iter(), &function.outputs, scope)?;
                    self.flat.classes.push(function.class);
                    start
                }
                // It has no ports, so nothing asks for it.
                None => usize::MAX,
            };
            self.path.truncate(depth);
            if role == Role::Written {
                self.flat.uses[used].functions.end = self.count();
            }
            self.layout.instances[index].members.push(member);
        }
        self.layout.instances[index].nodes.end = self.layout.nodes();
        self.layout.instances[index].functions.end = self.count();
        Ok(index)
    }

    fn gate(
        &mut self,
        flow: &'p Flow<'p>,
        first_node: usize,
        outer: &Scope,
    ) -> Result<(), Diagnostic> {
        let (gate, depth) = (self.count(), self.path.len());
        let inputs = flow.parameters.iter().map(|input| &flow.definition.inputs[*input]);
        if flow.definition.gate_name == Some(SERIAL_GATE) {
            self.path.extend(flow.processes.first().map(|first| first.alias));
        }
        self.path.extend(flow.definition.gate_name);
        self.function(
            first_node + flow.gate_point(),
            Implementation::Gate,
            inputs,
            &[],
            outer.of_gate(),
        )?;
        self.path.truncate(depth);
        self.flat.classes.push(Class::Quick);
        // A value of the wrong kind is left to a function inside, which may retry and names its input.
        if outer.outlives_failure() {
            for input in &mut self.flat.graph.functions[gate].inputs {
                input.types = of_any_kind(&input.types);
            }
        }
        Ok(())
    }

    /// Adds the function of the current process.
    fn function(
        &mut self,
        node: usize,
        implementation: Implementation,
        inputs: impl Iterator<Item = &'p Port> + Clone,
        outputs: &'p [Port],
        scope: Scope,
    ) -> Result<(), Diagnostic> {
        if self.count() == FUNCTIONS {
            return Err(over_limit(FUNCTIONS, "functions"));
        }
        let position = scope.written_at.map(|span| self.sources.position(span));
        let (path, position) = (self.path.join("/"), position.unwrap_or_default());
        let port_bytes: usize = inputs.clone().chain(outputs).map(|port| port.bytes).sum();
        let text_bytes = match &implementation {
            Implementation::Expr(text) => text.len(),
            _ => 0,
        };
        self.budget.spend(path.len() + position.len() + port_bytes + text_bytes)?;
        let input = |port: &Port| manifest::Input {
            name: port.name.clone(),
            types: port.queued_as.as_ref().unwrap_or(&port.types).clone(),
            ..manifest::Input::default()
        };
        let output =
            |port: &Port| manifest::Output { name: port.name.clone(), types: port.types.clone() };
        self.flat.spans.push(scope.written_at);
        self.layout.function_nodes.push(node);
        self.layout.handlers.push(scope.handler().filter(|handler| *handler != node));
        self.flat.graph.functions.push(manifest::Function {
            settings: scope.settings,
            path,
            position,
            implementation,
            inputs: inputs.map(input).collect(),
            outputs: outputs.iter().map(output).collect(),
        });
        Ok(())
    }

    fn count(&self) -> usize {
        self.layout.function_nodes.len()
    }
}
