//! Puts a process that has `each`, `call` or `carry` inside sub-flows that the compiler writes.
//!
//! The outermost takes the process's place, with its name and ports. `call` comes inside `each`, so it
//! applies to every element. `carry` comes outside, so its value goes with the whole array.

mod call;
mod each;

use std::collections::{HashMap, HashSet};

use flowcore::limits::PORTS;
use flowcore::manifest::{CALL_GATE, CallSettings};

use self::call::Wrapper;
use super::{Resolver, Target, draft, over_limit};
use crate::definition::{
    Flow, Initializer, Name, Outcome, Port, Process, Qualifier, Repeat, implied, input_named,
    named, qualified,
};
use crate::diagnostic::Diagnostic;
use crate::limits::COPIED_BYTES;
use crate::span::Span;

/// The most inputs, or outputs, of a wrapped process. It leaves room for the port of a
/// function's whole output, and for that of `carry`.
const MAX_PORTS: usize = PORTS - 2;

/// How a wrapped process is used.
struct Plan {
    target: Target,
    span: Span,
    inputs: Vec<(Port, Supply)>,
    /// The target's outputs, each with whether a connection starts there.
    outputs: Vec<(Port, bool)>,
}

/// What an input of the target gets.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Supply {
    Elements,
    /// One value for each call. With `each` that is one for each array, repeated for each element.
    Repeated,
    /// The input gets what it would without the wrapping: an `always`, or its default.
    Constant,
}

/// The words after one alias in a flow's routes. Where there is none, the word is empty.
#[derive(Default)]
struct Mentions<'f> {
    to: HashSet<&'f str>,
    from: HashSet<&'f str>,
}

impl Resolver<'_, '_> {
    /// Replaces the targets of the processes that have `each`, `call` or `carry`.
    pub(super) fn wrap_processes(&mut self, flow: &Flow, targets: &mut [Option<Target>]) {
        let mut mentions = None;
        for (process, slot) in flow.processes.iter().zip(targets) {
            let call =
                process.call.map(|(_, span)| span).or(process.carry.as_ref().map(|it| it.span));
            let each = process.each.as_ref();
            let (Some(span), Some(target)) = (call.or(each.map(|it| it.span)), *slot) else {
                continue;
            };
            let alias = process.alias.as_ref().map(|alias| alias.value.as_str());
            let alias = alias.unwrap_or(self.program.name(target));
            let (unmentioned, all) =
                (Mentions::default(), mentions.get_or_insert_with(|| mentions_in(flow)));
            let mentions = all.get(alias).unwrap_or(&unmentioned);
            let wrapped = self.wrap(process, target, mentions, span);
            *slot = self.report.diagnostics.accept(wrapped);
            if self.each_bytes > COPIED_BYTES {
                let error = over_limit(COPIED_BYTES, "bytes of initializers, names and routes");
                return self.refuse_size(error.or_at(Some(span)));
            }
        }
    }

    /// Puts the sub-flows around one process. `span` is where a key that asks for them is written.
    fn wrap(
        &mut self,
        process: &Process,
        mut target: Target,
        mentions: &Mentions,
        span: Span,
    ) -> Result<Target, Diagnostic> {
        let (call, carry) = (process.call.map(|(call, _)| call), process.carry.as_ref());
        let inner_carry = carry.filter(|_| process.each.is_none());
        if call.is_some() || inner_carry.is_some() {
            let plan = self.plan(process, (None, span), target, mentions)?;
            let wrapper = Wrapper {
                gate_name: CALL_GATE,
                call: call.unwrap_or_default(),
                carry: inner_carry,
                span,
            };
            target = self.for_calls(process, &plan, &wrapper)?;
        }
        let Some(each) = &process.each else { return Ok(target) };
        let plan = self.plan(process, (Some(each), each.span), target, mentions)?;
        target = self.for_arrays(&plan);
        let Some(name) = carry else { return Ok(target) };
        let plan = self.plan(process, (None, name.span), target, mentions)?;
        let wrapper = Wrapper {
            gate_name: "(carrying)",
            call: CallSettings::default(),
            carry,
            span: name.span,
        };
        self.for_calls(process, &plan, &wrapper)
    }

    /// Finds the input that `each` names.
    fn chosen_input(
        &self,
        process: &Process,
        each: &Name,
        target: Target,
    ) -> Result<usize, Diagnostic> {
        let inputs = self.program.inputs(target);
        let Some(chosen) = input_named(inputs, &each.value) else {
            let message = format!("`{}` has no input `{}`", self.program.name(target), each.value);
            let names = inputs.iter().map(|port| port.name.as_str());
            let error = Diagnostic::error(each.span, message);
            return Err(error.suggest_among(&each.value, "its inputs are", names));
        };
        if let Some(held) =
            process.hold.iter().find(|name| input_named(inputs, &name.value) == Some(chosen))
        {
            let message = format!("`{}` is the input of `each`, so it cannot be held", held.value);
            return Err(Diagnostic::error(held.span, message)
                .related(Some(each.span), "its arrays are taken element by element")
                .help("hold another input, whose one value then serves every array"));
        }
        Ok(chosen)
    }

    /// `span` is where the key that asks for the wrapping is written.
    fn plan(
        &mut self,
        process: &Process,
        (each, span): (Option<&Name>, Span),
        target: Target,
        mentions: &Mentions,
    ) -> Result<Plan, Diagnostic> {
        let (inputs, mut outputs) =
            (self.program.inputs(target), self.program.outputs(target).to_vec());
        if inputs.len().max(outputs.len()) > MAX_PORTS {
            let key = if each.is_some() { "each" } else { "call" };
            let message = format!("`{key}` allows at most {MAX_PORTS} inputs, and as many outputs");
            return Err(Diagnostic::error(span, message));
        }
        let chosen = each.map(|each| self.chosen_input(process, each, target)).transpose()?;
        let is_carried = |word: &&&str| process.carry.as_ref().is_some_and(|it| it.value == **word);
        let connected = mentions.to.iter().filter(|word| !is_carried(word)).filter_map(|word| {
            input_named(inputs, qualified(word, inputs, &outputs).1).or(implied(inputs))
        });
        let connected: Vec<_> = connected.collect();
        let mut ports = inputs.to_vec();
        // A connection replaces the `always` that a sub-flow declares.
        for index in connected.iter().filter(|_| matches!(target, Target::Flow(_))) {
            ports[*index].initializer.take_if(|declared| declared.repeat == Repeat::Always);
        }
        let inputs = &ports;
        let supply = |index: usize| {
            let mut written = process.initializers.iter();
            let written = written.find(|(name, _)| input_named(inputs, &name.value) == Some(index));
            let initializer = written.map(|(_, it)| it).or(inputs[index].initializer.as_ref());
            match initializer.map(|initializer| initializer.repeat) {
                _ if Some(index) == chosen => Supply::Elements,
                Some(Repeat::Once) => Supply::Repeated,
                None if connected.contains(&index) => Supply::Repeated,
                Some(Repeat::Always) | None => Supply::Constant,
            }
        };

        if matches!(target, Target::Function(_)) && outputs.len() > 1 {
            outputs.push(draft::port("", "object"));
        }
        let used = mentions.from.iter().filter_map(|word| {
            let (qualifier, word) = qualified(word, inputs, &outputs);
            let is_input =
                qualifier.is_none() && !word.is_empty() && input_named(inputs, word).is_some();
            let output = named(&outputs, word).or(implied(&outputs).filter(|_| !is_input));
            output.filter(|_| qualifier != Some(Qualifier::Input))
        });
        let used: Vec<_> = used.collect();
        self.each_bytes += inputs.iter().chain(&outputs).map(copied_bytes).sum::<usize>();
        Ok(Plan {
            target,
            span: process.source.span,
            inputs: inputs.iter().cloned().zip((0..inputs.len()).map(supply)).collect(),
            outputs: outputs.into_iter().zip((0..).map(|index| used.contains(&index))).collect(),
        })
    }
}

/// A port stands for a few processes and connections, each of which holds its name.
fn copied_bytes(port: &Port) -> usize {
    1024 + 16 * port.bytes + port.initializer.as_ref().map_or(0, Initializer::bytes)
}

fn mentions_in(flow: &Flow) -> HashMap<&str, Mentions<'_>> {
    fn split(route: &Name) -> (&str, &str) {
        let mut words = route.value.trim_matches('/').split('/');
        (words.next().unwrap_or_default(), words.next().unwrap_or_default())
    }
    let mut mentions = HashMap::<_, Mentions>::new();
    for connection in &flow.connections {
        if connection.outcome != Outcome::Fail {
            let (alias, word) = split(&connection.from);
            mentions.entry(alias).or_default().from.insert(word);
        }
        for (alias, word) in connection.to.iter().map(split) {
            mentions.entry(alias).or_default().to.insert(word);
        }
    }
    mentions
}
