//! Puts a process that has `each` inside sub-flows that the compiler writes.
//!
//! The outer one takes the process's place, and is called once for each array. The inner
//! one sends the elements to the target. The results are gathered until their stream ends with the
//! call, however many there are.

mod draft;
mod flows;

use std::collections::{HashMap, HashSet};

use flowcore::limits::PORTS;

use super::{Resolver, Target, over_limit};
use crate::definition::{
    Flow, Name, Outcome, Port, Process, Qualifier, Repeat, implied, input_named, named, qualified,
};
use crate::diagnostic::Diagnostic;
use crate::limits::COPIED_BYTES;
use crate::span::Span;

/// The most inputs, or outputs, of a process with `each`. It leaves room for the port of a
/// function's whole output.
const MAX_PORTS: usize = PORTS - 2;

/// How a process with `each` is used.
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
    /// One value for each array, repeated for each element.
    Repeated,
    /// The input gets what it would without `each`: an `always`, or its default.
    Constant,
}

/// The words after one alias in a flow's routes. Where there is none, the word is empty.
#[derive(Default)]
struct Mentions<'f> {
    to: HashSet<&'f str>,
    from: HashSet<&'f str>,
}

impl Resolver<'_, '_> {
    /// Replaces the targets of the processes that have `each`.
    pub(super) fn wrap_each(&mut self, flow: &Flow, targets: &mut [Option<Target>]) {
        let mut mentions = None;
        for (process, slot) in flow.processes.iter().zip(targets) {
            let (Some(each), Some(target)) = (&process.each, *slot) else { continue };
            let alias = process.alias.as_ref().map(|alias| alias.value.as_str());
            let alias = alias.unwrap_or(self.program.name(target));
            let mentions = mentions.get_or_insert_with(|| mentions_in(flow)).get(alias);
            let plan = self.plan(process, each, target, mentions.unwrap_or(&Mentions::default()));
            *slot = self.report.diagnostics.accept(plan).map(|plan| self.for_arrays(&plan));
            if self.each_bytes > COPIED_BYTES {
                let error = over_limit(COPIED_BYTES, "bytes of initializers, names and routes");
                return self.refuse_size(error.or_at(Some(each.span)));
            }
        }
    }

    fn plan(
        &self,
        process: &Process,
        each: &Name,
        target: Target,
        mentions: &Mentions,
    ) -> Result<Plan, Diagnostic> {
        let (inputs, mut outputs) =
            (self.program.inputs(target), self.program.outputs(target).to_vec());
        if inputs.len().max(outputs.len()) > MAX_PORTS {
            let message = format!("`each` allows at most {MAX_PORTS} inputs, and as many outputs");
            return Err(Diagnostic::error(each.span, message));
        }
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
        let connected = mentions.to.iter().filter_map(|word| {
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
                _ if index == chosen => Supply::Elements,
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
        Ok(Plan {
            target,
            span: process.source.span,
            inputs: inputs.iter().cloned().zip((0..inputs.len()).map(supply)).collect(),
            outputs: outputs.into_iter().zip((0..).map(|index| used.contains(&index))).collect(),
        })
    }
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
