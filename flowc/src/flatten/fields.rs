//! Checks the steps of routes whose names only the flat graph knows: the inputs of a failure, and
//! the cases of a switch.

use std::collections::{BTreeMap, BTreeSet};

use flowcore::Value;
use flowcore::manifest::{Manifest, Sends};

use super::trace::Arrival;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::span::Span;

#[derive(Default)]
pub(super) struct Fields<'p> {
    /// Maps the place and name of each `inputs/NAME` to the functions whose failures come there.
    inputs: BTreeMap<(Span, &'p str), Vec<usize>>,
    /// Each switch, and a case that is asked of it.
    cases: BTreeSet<(usize, Span, &'p str)>,
}

impl<'p> Fields<'p> {
    pub(super) fn note(
        &mut self,
        graph: &Manifest,
        from: usize,
        sends: Sends,
        arrival: &Arrival<'_, 'p>,
    ) {
        let is_switch = || {
            let implementation = &graph.functions[from].implementation;
            flowstdlib::signature(implementation).is_some_and(|signature| signature.has_cases())
        };
        match (sends, arrival.route) {
            (Sends::Failure, ["inputs", name, ..]) => {
                self.inputs.entry((arrival.written_at(1), name)).or_default().push(from);
            }
            (Sends::Output(_), [name, ..]) if is_switch() => {
                self.cases.insert((from, arrival.written_at(0), name));
            }
            _ => {}
        }
    }

    /// Reports the unknown names. The initializers must be in place, because they give the cases.
    pub(super) fn check(&self, graph: &Manifest, diagnostics: &mut Diagnostics) {
        for ((span, name), functions) in &self.inputs {
            let inputs = functions.iter().flat_map(|function| &graph.functions[*function].inputs);
            let names =
                inputs.map(|input| if input.name.is_empty() { "default" } else { &input.name });
            let names: BTreeSet<&str> = names.collect();
            if !names.contains(name) {
                let message = format!("no function that can fail here has an input `{name}`");
                let error = Diagnostic::error(*span, message);
                diagnostics.report(error.suggest_among(
                    name,
                    "the inputs are",
                    names.iter().copied(),
                ));
            }
        }
        for (switch, span, name) in &self.cases {
            let cases = graph.functions[*switch].inputs.iter().find(|input| input.name == "cases");
            let cases = cases.and_then(|input| input.always.as_ref()).and_then(Value::as_object);
            if let Some(cases) = cases.filter(|all| *name != "default" && all.get(name).is_none()) {
                let names: Vec<&str> = cases.iter().map(|(name, _)| &**name).collect();
                let names = names.into_iter().chain(["default"]);
                let error = Diagnostic::error(*span, format!("the switch has no case `{name}`"));
                diagnostics.report(error.suggest_among(name, "its cases are", names));
            }
        }
    }
}
