//! Makes the steps that share the store behave as if records went through them one at a time.
//!
//! Steps work on different records at once, so `get`, `set` and `put` on one key would lose updates.
//! Where several records can arrive, the steps from the first that uses the store to the last are
//! put in a sub-flow whose calls never overlap.

use flowcore::limits::GATE_NESTING;
use flowcore::manifest::Settings;
use flowcore::step::{Op, SERIAL_GATE};

use super::lists::{is_stateless, sub_flow};
use super::{Chain, alias_of};
use crate::definition::Role;
use crate::definition::steps::{Body, Step};
use crate::diagnostic::Diagnostic;
use crate::resolve::{Resolver, StoreUse, Target};

/// A step, with what it runs and the settings for its process.
pub(super) struct Resolved<'s> {
    pub step: &'s Step,
    pub target: Target,
    pub settings: Settings,
    pub store: StoreUse,
}

impl Resolver<'_, '_> {
    /// Adds steps to a chain. `is_single` says that at most one record reaches the first, and
    /// `depth` counts the serial sub-flows around them.
    pub(super) fn add_in_turn(
        &mut self,
        chain: &mut Chain,
        mut steps: &[Resolved],
        mut is_single: bool,
        depth: usize,
    ) {
        while let Some(Resolved { step, target, settings, .. }) = steps.first() {
            // A flow that nests deeper is refused when it is flattened.
            let length = if is_single || depth > GATE_NESTING { 1 } else { serial_length(steps) };
            let (these, rest) = steps.split_at(length);
            steps = rest;
            if length == 1 {
                chain.add(&alias_of(step), *target, (step.node.span, settings.clone()));
                is_single = is_single_after(step, is_single);
                continue;
            }
            let mut inner = Chain::new(sub_flow(step, Some(SERIAL_GATE)), Some("input".into()));
            inner.draft.flow.call.parallel = Some(1);
            // The steps keep the paths that they would have without the sub-flow.
            inner.aliases = std::mem::take(&mut chain.aliases);
            self.add_in_turn(&mut inner, these, true, depth + 1);
            chain.aliases = inner.aliases;
            inner.draft.connect(&inner.end.unwrap_or_default(), "output");
            let serial = self.add_flow(inner.draft.flow, inner.draft.targets);
            chain.add_as(Role::Wrapped, SERIAL_GATE, serial, (step.node.span, Settings::default()));
        }
    }

    /// Warns where a key may be read and written for different records at once after all.
    pub(super) fn warn_of_races(&mut self, steps: &[Resolved], mut is_single: bool) {
        // What the steps have done with the store before the latest step on the whole stream, and since.
        let (mut before, mut since, mut divider) = (StoreUse::default(), StoreUse::default(), None);
        for Resolved { step, store, .. } in steps {
            let overlaps = !is_single && step.settings.max_parallel.is_some_and(|most| most > 1);
            let cause = match divider
                .filter(|_| before.reads && store.writes || before.writes && store.reads)
            {
                _ if overlaps && store.reads && store.writes => Some("of `max_parallel`".into()),
                divider => {
                    divider.map(|kind| format!("`{kind}` stands between two steps that use it"))
                }
            };
            if let Some(cause) = cause {
                let message = format!("steps use the store at the same time here, because {cause}");
                let help = "a `get` may then miss an earlier `put`; `add` is safe anywhere";
                self.report
                    .diagnostics
                    .report(Diagnostic::warning(step.node.span, message).help(help));
                return;
            }
            since = since.or(if is_single { StoreUse::default() } else { *store });
            if matches!(step.body, Body::Function(Op::Group { .. } | Op::Sort { .. })) {
                (before, since, divider) = Default::default();
            } else if !is_stateless(std::slice::from_ref(step)) {
                (before, divider) = (before.or(since), Some(step.kind.name));
            }
            // The list of a `tee` is still at work on a record when the next step has it.
            if matches!(step.body, Body::Tee(_)) && (store.reads || store.writes) {
                (before, divider) = (before.or(*store), Some(step.kind.name));
            }
            is_single = is_single_after(step, is_single);
        }
    }
}

/// How many steps from the first must take each record together. A step that works on the whole
/// stream cannot be one of them.
fn serial_length(steps: &[Resolved]) -> usize {
    let uses_store = |step: &Resolved| step.store.reads || step.store.writes;
    if !uses_store(&steps[0]) {
        return 1;
    }
    let free = steps.iter().take_while(|it| is_stateless(std::slice::from_ref(it.step))).count();
    let last = steps[..free].iter().rposition(uses_store).unwrap_or(0);
    if steps[..=last].iter().any(|step| step.store.writes) { last + 1 } else { 1 }
}

/// Whether a step gives at most one record in all. `is_single` says the same of what it takes.
fn is_single_after(step: &Step, is_single: bool) -> bool {
    let keeps_single = |list: &[Step]| list.iter().fold(true, |it, step| is_single_after(step, it));
    match &step.body {
        Body::Function(Op::Group { keys, .. }) if keys.is_empty() => true,
        _ if !is_single => false,
        Body::Function(Op::Start { detach, .. }) => *detach,
        Body::Function(op) => !matches!(op, Op::Read(_) | Op::Flatten(_)),
        Body::If { then, otherwise, .. } => keeps_single(then) && keeps_single(otherwise),
        Body::Try { list, catch } => {
            keeps_single(list) && keeps_single(catch.as_deref().unwrap_or_default())
        }
        Body::Ask(_) | Body::Parallel(_) | Body::Tee(_) => true,
        Body::Join { .. } | Body::Call { .. } | Body::Repeat { .. } => false,
    }
}
