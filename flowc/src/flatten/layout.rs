//! The uses of flows, and the ways between them. A point in one use of its flow is a *node*.

use std::ops::Range;

use crate::check::{Flow, Link, Point};
use crate::definition::{Initializer, Repeat};
use crate::resolve::Target;

#[derive(Default)]
pub(super) struct Layout<'p> {
    /// The uses of flows. Each comes before those inside it.
    pub(super) instances: Vec<Instance<'p>>,
    /// For each function, its node.
    pub(super) function_nodes: Vec<usize>,
    /// For each function, the node of the sub-flow's process that its failures go to.
    pub(super) handlers: Vec<Option<usize>>,
    /// For each node, its instance.
    pub(super) owners: Vec<u32>,
}

/// One use of a flow.
pub(super) struct Instance<'p> {
    pub(super) flow: &'p Flow<'p>,
    /// The instance and the process that use it.
    pub(super) parent: Option<(usize, usize)>,
    /// The nodes of the flow's own points, and then those of the instances inside it.
    pub(super) nodes: Range<usize>,
    /// The functions inside the instance at any depth, starting with its gate.
    pub(super) functions: Range<usize>,
    pub(super) gate: Option<usize>,
    /// For each process, its function or its instance.
    pub(super) members: Vec<usize>,
}

/// An input of a function or of a gate.
#[derive(Clone, Copy)]
pub(super) struct Receiver {
    pub(super) function: usize,
    pub(super) input: usize,
}

/// A move to a node, by a link or else through the boundary of a sub-flow.
pub(super) type Hop<'p> = (usize, Option<&'p Link<'p>>);

impl<'p> Layout<'p> {
    pub(super) fn nodes(&self) -> usize {
        self.owners.len()
    }

    pub(super) fn owner(&self, node: usize) -> usize {
        self.owners[node] as usize
    }

    /// The node's instance, and its point there.
    pub(super) fn locate(&self, node: usize) -> (&Instance<'p>, usize) {
        let instance = &self.instances[self.owner(node)];
        (instance, node - instance.nodes.start)
    }

    pub(super) fn receiver(&self, node: usize) -> Option<Receiver> {
        let (instance, point) = self.locate(node);
        match instance.flow.points[point] {
            Point::Input(input) => Some(Receiver {
                function: instance.gate?,
                input: instance.flow.parameters.binary_search(&input).ok()?,
            }),
            Point::ProcessInput(process, input) => {
                matches!(instance.flow.processes[process].target, Some(Target::Function(_)))
                    .then(|| Receiver { function: instance.members[process], input })
            }
            _ => None,
        }
    }

    /// Lists where values go from a node, in order. They go on from a gate's input, but not from a
    /// function's.
    pub(super) fn hops(&self, node: usize) -> impl DoubleEndedIterator<Item = Hop<'p>> + Clone {
        let (instance, point) = self.locate(node);
        let (flow, first) = (instance.flow, instance.nodes.start);
        let across = match flow.points[point] {
            Point::ProcessInput(process, input) => {
                matches!(flow.processes[process].target, Some(Target::Flow(_)))
                    .then(|| self.instances[instance.members[process]].nodes.start + input)
            }
            Point::Output(output) => instance.parent.map(|(parent, process)| {
                let parent = &self.instances[parent];
                parent.nodes.start + parent.flow.processes[process].output_point(output)
            }),
            Point::Process(process) => {
                matches!(flow.processes[process].target, Some(Target::Function(_)))
                    .then(|| self.handlers[instance.members[process]])
                    .flatten()
            }
            _ => None,
        };
        let links = flow.leaving.from(point).iter().map(|index| &flow.links[*index]);
        let links = links.map(move |link| (first + link.to, Some(link)));
        across.map(|node| (node, None)).into_iter().chain(links)
    }

    /// The links that a function sends along, in order. A gate's are those of its parameters.
    /// The fail connections of a sub-flow around it come last.
    pub(super) fn sent_by(&self, function: usize) -> Vec<(usize, &'p Link<'p>)> {
        let (instance, point) = self.locate(self.function_nodes[function]);
        let flow = instance.flow;
        let points = if point == flow.gate_point() { &flow.parameters[..] } else { &[point] };
        let mut links: Vec<_> = points.iter().flat_map(|point| flow.leaving.from(*point)).collect();
        links.sort_unstable();
        let links = links.into_iter().map(|index| &flow.links[*index]);
        let handled = self.handlers[function].into_iter().flat_map(|handler| self.hops(handler));
        let handled = handled.filter_map(|(node, link)| Some((node, link?)));
        links.map(|link| (instance.nodes.start + link.to, link)).chain(handled).collect()
    }

    /// The initializer that is in force at a node.
    pub(super) fn initializer(&self, node: usize) -> Option<&'p Initializer> {
        let (instance, point) = self.locate(node);
        let flow = instance.flow;
        let declared = flow.port(point)?.initializer.as_ref();
        match flow.points[point] {
            Point::Input(input) => declared.filter(|declared| {
                instance.parent.is_none_or(|(parent, process)| {
                    let outer = self.instances[parent].flow;
                    let outside = outer.processes[process].input_point(input);
                    let is_default =
                        declared.repeat == Repeat::Always && flow.definition.gate_name.is_none();
                    !(outer.is_wrapped(process)
                        || outer.initializers.contains_key(&outside)
                        || is_default && outer.connected[outside])
                })
            }),
            Point::Output(_) => declared,
            Point::ProcessInput(process, _) if flow.is_wrapped(process) => {
                flow.initializers.get(&point).copied()
            }
            // A sub-flow's own `value` is found at the node on its inside.
            _ => flow.initializers.get(&point).copied().or(self.receiver(node).and(declared)),
        }
    }
}
