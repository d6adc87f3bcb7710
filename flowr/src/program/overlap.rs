//! Decides which sub-flows give each call its own copy of the body, and how many calls overlap.

use flowcore::manifest::{CallSettings, Function, Gate, Manifest};
use flowcore::signature::{Class, Waiting};

use super::role::{Role, class_of, only_fetches, role_of, traits_of};

/// How many calls overlap by default, in a sub-flow that is in no other such sub-flow. The defaults
/// never depend on the machine, so that neither does the order of events.
const OUTERMOST_CALLS: usize = 64;
/// The default where the calls of another sub-flow overlap too, inside or outside this one.
const NESTED_CALLS: usize = 16;
/// The default between two such sub-flows, down to `MAX_OVERLAPPING_DEPTH`.
const MIDDLE_CALLS: usize = 4;
const MAX_OVERLAPPING_DEPTH: usize = 3;

/// What the functions of a body do, as far as it matters for overlapping.
#[derive(Default)]
struct Survey {
    is_heavy: bool,
    waits: bool,
    completes: bool,
    reads_stdin: bool,
    reads: bool,
    writes: bool,
    /// Whether it sends something that need not be safe to repeat or to reorder.
    acts: bool,
    has_gates: bool,
}

impl Survey {
    fn add(&mut self, function: &Function) {
        let traits = traits_of(function);
        let class = class_of(function);
        let is_request = traits.waiting == Waiting::ForAnswer;
        self.is_heavy |= role_of(function, &[]) == Role::Heavy;
        self.waits |= traits.waiting != Waiting::Never
            || function.settings.delay_micros.is_some()
            || function.settings.rate.is_some()
            || function.settings.retry.is_some();
        self.completes |= traits.completes;
        self.reads_stdin |= traits.reads_stdin;
        self.reads |= class == Some(Class::Source) && !traits.is_harmless && !is_request;
        self.writes |= keeps_call_order(function) && !traits.prints;
        self.acts |= class == Some(Class::Effect) && is_request && !only_fetches(function);
    }
}

/// Whether the function prints or writes, which happens in the order of the calls.
pub(super) fn keeps_call_order(function: &Function) -> bool {
    class_of(function) == Some(Class::Effect) && traits_of(function).waiting != Waiting::ForAnswer
}

/// Returns how many calls of a gate may overlap, or `None` if they gain nothing from copies of the
/// body. A body of quick functions runs on one thread anyway, so it is cheaper to reuse it in place.
/// `depth` is the number of sub-flows with copies around the gate.
pub(super) fn calls_at_once(
    manifest: &Manifest,
    gate: &Gate,
    depth: usize,
    is_gate: &[bool],
) -> Option<usize> {
    let mut survey = Survey::default();
    for &member in &gate.body {
        survey.add(&manifest.functions[member]);
        survey.has_gates |= is_gate[member];
    }
    let is_slow = survey.is_heavy || survey.waits;
    // A later call might read what an earlier one is still to write.
    let is_safe = !(survey.acts || survey.reads && survey.writes);
    let by_default = match (depth, survey.has_gates) {
        _ if !is_slow || !is_safe || depth > MAX_OVERLAPPING_DEPTH => 1,
        (0, false) => OUTERMOST_CALLS,
        (0, true) | (_, false) => NESTED_CALLS,
        (_, true) => MIDDLE_CALLS,
    };
    let asked = gate.call.parallel.map(|calls| calls as usize);
    let calls = if survey.reads_stdin { 1 } else { asked.unwrap_or(by_default) };
    // Only a copy lets a function that is Completed start afresh.
    let needs_copies = gate.call != CallSettings::default() || survey.completes || survey.is_heavy;
    (calls > 1 || needs_copies).then_some(calls)
}
