//! Follows values through ports to the inputs that receive them.

use flowcore::limits::VALUE_DEPTH;

use super::layout::{Hop, Layout, Receiver};
use crate::check::{Link, Start};
use crate::definition::{Outcome, Port, When};
use crate::diagnostic::Diagnostic;
use crate::limits::MARKED_CONNECTIONS;
use crate::resolve::over_limit;
use crate::span::Span;

/// One way by which values come to an input.
pub(super) struct Arrival<'a, 'p> {
    pub(super) node: usize,
    pub(super) receiver: Receiver,
    pub(super) port: &'p Port,
    /// What the links on the way select, joined.
    pub(super) route: &'a [&'p str],
    /// The last link on the way.
    pub(super) link: Option<&'p Link<'p>>,
    pub(super) passed: Passed,
    /// The starts on the way that have a route, a `when` or an `outcome`, each with the length of
    /// `route` after it.
    pub(super) starts: &'a [(&'p Start<'p>, usize)],
}

impl<'p> Arrival<'_, 'p> {
    /// Each `when` on the way, and how many steps of the route lead to its value.
    pub(super) fn conditions(&self) -> impl Iterator<Item = (&'p When, usize)> {
        self.starts.iter().filter_map(|(start, steps)| Some((start.when?, *steps)))
    }

    /// The `from` that holds a step of the route.
    pub(super) fn written_at(&self, step: usize) -> Span {
        self.starts[self.starts.partition_point(|(_, steps)| *steps <= step)].0.written.span
    }
}

/// Which gates a value has passed on its way. Beyond a gate, it is followed only to check it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Passed {
    OnlyPorts,
    UntypedGate,
    /// The value has passed a gate whose type may have split or wrapped arrays.
    TypedGate,
}

/// Visits the receivers depth first, in the order the links are written.
pub(super) fn trace<'p>(
    layout: &Layout<'p>,
    start: Hop<'p>,
    mut visit: impl FnMut(Arrival<'_, 'p>) -> Result<(), Diagnostic>,
) -> Result<(), Diagnostic> {
    let (mut route, mut starts) = (Vec::new(), Vec::new());
    let mut pending = vec![(start, None, (0, 0), Passed::OnlyPorts)];
    while let Some(((node, by), before, lengths, mut passed)) = pending.pop() {
        route.truncate(lengths.0);
        starts.truncate(lengths.1);
        if let Some(Link { from, .. }) = by.filter(|link| !link.from.route.is_empty()) {
            if passed == Passed::TypedGate {
                continue;
            }
            route.extend(&from.route);
            if route.len() > VALUE_DEPTH {
                let message = format!("this route goes deeper than a value's {VALUE_DEPTH} levels");
                return Err(Diagnostic::error(from.written.span, message));
            }
        }
        if let Some(Link { from, .. }) = by
            && (!from.route.is_empty() || from.when.is_some() || from.outcome != Outcome::Pass)
        {
            starts.push((&**from, route.len()));
            if starts.len() > MARKED_CONNECTIONS {
                let what = "routes, conditions and outcomes on the way to one input";
                return Err(over_limit(MARKED_CONNECTIONS, what).or_at(Some(from.written.span)));
            }
        }
        let link = by.or(before);
        let (instance, point) = layout.locate(node);
        if let (Some(receiver), Some(port)) = (layout.receiver(node), instance.flow.port(point)) {
            visit(Arrival { node, receiver, port, route: &route, link, passed, starts: &starts })?;
            passed = passed.max(if port.types.is_any() {
                Passed::UntypedGate
            } else {
                Passed::TypedGate
            });
        }
        pending.extend(
            layout.hops(node).rev().map(|hop| (hop, link, (route.len(), starts.len()), passed)),
        );
    }
    Ok(())
}
