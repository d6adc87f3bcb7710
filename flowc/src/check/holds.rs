//! Looks up the inputs that each process names in `hold`, and refuses those that cannot be held.

use std::collections::BTreeMap;

use super::ends::Ports;
use super::{Flow, Point};
use crate::definition::{Name, Repeat};
use crate::diagnostic::{Diagnostic, Diagnostics};

/// Gives the held points of a flow whose links are in place. A faulty one is left out.
pub(super) fn find<'p>(
    flow: &Flow<'p>,
    diagnostics: &mut Diagnostics,
) -> BTreeMap<usize, &'p Name> {
    let mut holds = BTreeMap::new();
    for (process, written) in flow.processes.iter().zip(&flow.definition.processes) {
        let inputs = Ports::inputs_of(process);
        for name in written.hold.iter().filter(|_| process.target.is_some()) {
            let input = inputs.named(&name.value).ok_or_else(|| inputs.lacks(Some(&name.value)));
            let point = input.and_then(|input| check_feed(flow, process.input_point(input), name));
            let point = diagnostics.accept(point.map_err(|error| error.or_at(Some(name.span))));
            holds.extend(point.map(|point| (point, name)));
        }
    }
    for link in &flow.links {
        if let (
            Point::Process(sender) | Point::SubFlowOutput(sender, _),
            Point::ProcessInput(receiver, _),
        ) = (flow.points[link.from.point], flow.points[link.to])
            && sender == receiver
            && let Some(name) = holds.remove(&link.to)
        {
            diagnostics
                .report(fed_back(name).related(Some(link.written.span), "it is fed back here"));
        }
    }
    holds
}

/// The error for a held input that its own process sends to.
pub(crate) fn fed_back(name: &Name) -> Diagnostic {
    let message = format!("`{}` is held, but the process feeds it back to itself", name.value);
    Diagnostic::error(name.span, message)
        .help("a held input keeps its first value without a loop; remove the loop, or the `hold`")
}

/// Gives the point back, unless a constant stands where the held value should arrive.
fn check_feed(flow: &Flow, point: usize, name: &Name) -> Result<usize, Diagnostic> {
    let is_sent_to = flow.connected[point] || flow.excused[point];
    let port = flow.port(point).filter(|_| !is_sent_to);
    let declared = port.and_then(|port| port.initializer.as_ref());
    match flow.initializers.get(&point).copied().or(declared) {
        Some(always) if always.repeat == Repeat::Always => {
            Err(Diagnostic::new(format!("`{}` has `always`, so it cannot be held", name.value))
                .related(Some(always.span), "this value already serves every job")
                .help("`hold` is for a value that a connection or `once` gives"))
        }
        None if port.is_some_and(|port| port.default.is_some()) => {
            Err(Diagnostic::new(format!("`{}` is held, but nothing sends to it", name.value))
                .help("connect something to it, or remove the `hold` to use its default"))
        }
        _ => Ok(point),
    }
}
