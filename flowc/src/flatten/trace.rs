//! Follows values through ports to the inputs that receive them.

use flowcore::limits::VALUE_DEPTH;

use super::layout::{Hop, Layout, Receiver};
use crate::check::Link;
use crate::definition::Port;
use crate::diagnostic::Diagnostic;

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
}

/// The gates on the way. Beyond one, values are followed only to check them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Passed {
    OnlyPorts,
    UntypedGate,
    /// It may have split or wrapped arrays.
    TypedGate,
}

/// Visits the receivers depth first, in the order the links are written.
pub(super) fn trace<'p>(
    layout: &Layout<'p>,
    start: Hop<'p>,
    mut visit: impl FnMut(Arrival<'_, 'p>) -> Result<(), Diagnostic>,
) -> Result<(), Diagnostic> {
    let mut route = Vec::new();
    let mut pending = vec![(start, None, 0, Passed::OnlyPorts)];
    while let Some(((node, by), before, route_length, mut passed)) = pending.pop() {
        route.truncate(route_length);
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
        let link = by.or(before);
        let (instance, point) = layout.locate(node);
        if let (Some(receiver), Some(port)) = (layout.receiver(node), instance.flow.port(point)) {
            visit(Arrival { node, receiver, port, route: &route, link, passed })?;
            passed = passed.max(if port.types.is_any() {
                Passed::UntypedGate
            } else {
                Passed::TypedGate
            });
        }
        pending.extend(layout.hops(node).rev().map(|hop| (hop, link, route.len(), passed)));
    }
    Ok(())
}
