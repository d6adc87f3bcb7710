//! Carries each `hold` to the real inputs that it acts on.
//!
//! A `hold` on a function's input holds that input. One on a sub-flow's port *claims* the inputs
//! that the port feeds. A claimed input is held too, unless its function would then have no queued
//! input and run for ever. Such a function runs once instead, and claims what its results feed.

use std::collections::{BTreeMap, HashSet};

use flowcore::manifest::{Implementation, Input, Manifest, Sends};
use flowcore::signature::{Class, Signature, Waiting};

use super::Flat;
use super::census::Census;
use super::layout::{Instance, Layout};
use crate::check::{Point, fed_back};
use crate::definition::{Name, Repeat};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::resolve::{Program, Target};

/// A function, and the number of one of its inputs.
type InputId = (usize, usize);

/// Says that a held port leads to an input.
struct Claim<'p> {
    /// The port's name in `hold`.
    name: &'p Name,
    /// How many of the input's feeds are not known to come from a held port.
    other_feeds: usize,
}

struct Holder<'a, 'p> {
    program: &'a Program,
    layout: &'a Layout<'p>,
    census: &'a Census,
    graph: &'a Manifest,
    classes: &'a [Class],
    diagnostics: &'a mut Diagnostics,
    /// The inputs that their own function's process holds.
    written: BTreeMap<InputId, &'p Name>,
    claims: BTreeMap<InputId, Claim<'p>>,
    /// The nodes that a held port has been followed through.
    followed: HashSet<usize>,
}

/// Sets `hold` on the inputs of a graph that has all its connections and initializers.
pub(super) fn apply(
    program: &Program,
    layout: &Layout,
    census: &Census,
    flat: &mut Flat,
    diagnostics: &mut Diagnostics,
) {
    let mut holder = Holder {
        program,
        layout,
        census,
        graph: &flat.graph,
        classes: &flat.classes,
        diagnostics,
        written: BTreeMap::new(),
        claims: BTreeMap::new(),
        followed: HashSet::new(),
    };
    layout.instances.iter().for_each(|instance| holder.collect(instance));
    holder.check_written();
    holder.claim_results();
    holder.check_shared();
    let claimed = holder
        .claims
        .iter()
        .filter(|((function, _), claim)| claim.other_feeds == 0 && !holder.runs_once(*function));
    let held: Vec<_> = claimed.map(|(id, _)| id).chain(holder.written.keys()).copied().collect();
    for (function, input) in held {
        flat.graph.functions[function].inputs[input].hold = true;
    }
}

impl<'a, 'p> Holder<'a, 'p> {
    /// Notes what the processes of one instance hold.
    fn collect(&mut self, instance: &Instance<'p>) {
        for (&point, &name) in &instance.flow.holds {
            let Point::ProcessInput(process, input) = instance.flow.points[point] else { continue };
            let (node, member) = (instance.nodes.start + point, instance.members[process]);
            if self.layout.receiver(node).is_none() {
                let inner = &self.layout.instances[member];
                if self.is_paced(inner, instance, process) {
                    self.claim_from_port(node, self.census.feeds[inner.nodes.start + input], name);
                } else if instance
                    .flow
                    .holds
                    .range(..point)
                    .next_back()
                    .is_none_or(|(before, _)| *before < instance.flow.processes[process].point)
                {
                    self.diagnostics.report(unpaced(name));
                }
            } else if self.is_free((member, input), name) {
                self.written.insert((member, input), name);
            }
        }
    }

    /// Whether the sub-flow `inner`, which is a process of `outer`, has a queued input or reads.
    fn is_paced(&self, inner: &Instance, outer: &Instance, process: usize) -> bool {
        let is_queued = |input: usize| {
            let node = inner.nodes.start + input;
            let origin = self.layout.initializer(self.census.origins[node]);
            !outer.flow.holds.contains_key(&outer.flow.processes[process].input_point(input))
                && (self.census.feeds[node] > 0 || self.census.excused[node])
                && origin.is_none_or(|initializer| initializer.repeat == Repeat::Once)
        };
        (0..inner.flow.definition.inputs.len()).any(is_queued)
            || inner.functions.clone().any(|function| self.reads_on(function))
    }

    /// Whether an input is without `always`. One that comes through a port, from a user who need
    /// not know of the `hold` inside, does the same job and takes its place.
    fn is_free(&mut self, (function, input): InputId, name: &Name) -> bool {
        let Input { always, types, .. } = &self.graph.functions[function].inputs[input];
        let count = always.as_ref().map(|value| types.shape().apply(value.clone()).len());
        if let Some(count @ 2..) = count {
            let message =
                format!("`{}` is held, but an `always` gives it {count} values", name.value);
            self.diagnostics.report(Diagnostic::error(name.span, message));
        }
        always.is_none()
    }

    /// Claims the inputs that the port at the node `port` feeds. It has `feeds` feeds itself.
    fn claim_from_port(&mut self, port: usize, feeds: usize, name: &'p Name) {
        let mut pending = vec![port];
        while let Some(node) = pending.pop() {
            if !self.followed.insert(node) {
                continue;
            }
            let Some(receiver) = self.layout.receiver(node) else {
                pending.extend(self.layout.hops(node).map(|(next, _)| next));
                continue;
            };
            let id = (receiver.function, receiver.input);
            if self.is_free(id, name) {
                let other_feeds = self.census.feeds[node].saturating_sub(feeds);
                self.claims.insert(id, Claim { name, other_feeds });
            }
        }
    }

    /// Refuses a function that holds all its inputs, or that feeds one of them through ports.
    fn check_written(&mut self) {
        let mut refused = None;
        for (&(function, _), name) in &self.written {
            let is_written = |input| self.written.contains_key(&(function, input));
            if self.all_inputs(function, is_written)
                && !self.paces_itself(function)
                && refused.replace(function) != Some(function)
            {
                self.diagnostics.report(unpaced(name));
            }
        }
        for link in self.graph.connections.iter().filter(|link| link.from == link.to) {
            if let Some(name) = self.written.get(&(link.to, link.input)) {
                self.diagnostics.report(fed_back(name));
            }
        }
    }

    /// Extends the claims through each function that runs once and gives one result.
    fn claim_results(&mut self) {
        let mut pending: Vec<_> =
            self.claims.iter().map(|(id, claim)| (id.0, claim.name)).collect();
        if pending.is_empty() {
            return;
        }
        let connections = &self.graph.connections;
        let mut receivers: Vec<_> = connections.iter().map(|link| (link.to, link.input)).collect();
        receivers.sort_unstable();
        let mut done = HashSet::new();
        while let Some((function, name)) = pending.pop() {
            let gives_one_result = !self.is_effect_or_gate(function) && !self.reads_on(function);
            if !(gives_one_result && self.runs_once(function) && done.insert(function)) {
                continue;
            }
            // The connections are in the order of their senders.
            let first = connections.partition_point(|link| link.from < function);
            let sent = connections[first..].iter().take_while(|link| link.from == function);
            for link in sent.filter(|link| link.sends != Sends::Failure) {
                let id = (link.to, link.input);
                let other_feeds = receivers.partition_point(|other| *other <= id)
                    - receivers.partition_point(|other| *other < id)
                    + self.graph.functions[link.to].inputs[link.input].once.len();
                let claim = self.claims.entry(id).or_insert(Claim { name, other_feeds });
                claim.other_feeds = claim.other_feeds.saturating_sub(1);
                pending.push((link.to, name));
            }
        }
    }

    /// Refuses a claimed input that has another feed. The only queued input of an effect or a gate
    /// may have one, because it would not be held anyway.
    fn check_shared(&mut self) {
        for (&(function, input), Claim { name, other_feeds }) in &self.claims {
            let is_alone = || self.all_inputs(function, |other| other == input);
            if *other_feeds == 0 || self.is_effect_or_gate(function) && is_alone() {
                continue;
            }
            let function = &self.graph.functions[function];
            let message = format!(
                "`{}` is held, but it leads to `{}/{}`, which has another feed",
                name.value,
                function.path,
                function.inputs[input].label()
            );
            let help = "a held input keeps one value, so nothing else may send to it";
            self.diagnostics.report(Diagnostic::error(name.span, message).help(help));
        }
    }

    /// Whether nothing would pace the function if all its claimed inputs were held.
    fn runs_once(&self, function: usize) -> bool {
        let waits_for_stream = || {
            let gates = &self.graph.gates;
            let is_queued = |&(member, input): &InputId| {
                self.graph.functions[member].inputs[input].always.is_none()
                    && !self.is_settled((member, input))
            };
            let gate = gates.binary_search_by_key(&function, |gate| gate.function);
            gate.is_ok_and(|gate| gates[gate].stream_inputs.iter().any(is_queued))
        };
        self.all_inputs(function, |input| self.is_settled((function, input)))
            && !self.paces_itself(function)
            && !waits_for_stream()
    }

    /// Whether the input is held, or fed by held ports alone.
    fn is_settled(&self, id: InputId) -> bool {
        self.written.contains_key(&id) || self.claims.get(&id).is_some_and(|it| it.other_feeds == 0)
    }

    /// Whether `test` is true of each input of the function that has no `always`.
    fn all_inputs(&self, function: usize, test: impl Fn(usize) -> bool) -> bool {
        let mut inputs = self.graph.functions[function].inputs.iter().enumerate();
        inputs.all(|(number, input)| input.always.is_some() || test(number))
    }

    fn is_effect_or_gate(&self, function: usize) -> bool {
        self.classes[function] == Class::Effect
            || self.graph.functions[function].implementation == Implementation::Gate
    }

    /// Whether the function is a source that gives a stream.
    fn reads_on(&self, function: usize) -> bool {
        self.signature(function).is_some_and(|it| it.traits.waiting == Waiting::ForInput)
    }

    /// Whether the function is a source that needs no queued input. One that reads what a required
    /// input names, up to an end, is not: with that input held it would start again for ever.
    fn paces_itself(&self, function: usize) -> bool {
        let starts_again = |signature: &Signature| {
            signature.inputs.iter().any(|input| input.default.is_none())
                && signature.outputs.iter().any(|output| output.is_end)
        };
        self.reads_on(function) && !self.signature(function).is_some_and(starts_again)
    }

    fn signature(&self, function: usize) -> Option<&'a Signature> {
        let (instance, point) = self.layout.locate(self.layout.function_nodes[function]);
        let Point::Process(process) = instance.flow.points[point] else { return None };
        match instance.flow.processes[process].target? {
            Target::Function(index) => self.program.functions[index].signature,
            Target::Flow(_) => None,
        }
    }
}

fn unpaced(name: &Name) -> Diagnostic {
    let message = format!("with `{}` held, this process would run for ever", name.value);
    Diagnostic::error(name.span, message).label("each of its inputs is held or has `always`").help(
        "leave one input unheld: the process then runs once for each value that arrives there",
    )
}
