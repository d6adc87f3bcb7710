//! Connections from real senders to real receivers.

use flowcore::manifest::{Condition, Connection, Sends};
use flowcore::types::{Kind, Types};

use super::trace::{Arrival, Passed, trace};
use super::{Feed, Feeder};
use crate::check::{Link, Start, mismatch, select_from_failure};
use crate::definition::Outcome;
use crate::diagnostic::Diagnostic;

impl Feeder<'_, '_> {
    pub(super) fn connect(&mut self) -> Result<(), Diagnostic> {
        let layout = self.layout;
        for (from, node) in layout.function_nodes.iter().enumerate() {
            let parameters = &layout.locate(*node).0.flow.parameters;
            for (node, first) in layout.sent_by(from) {
                let parameter = parameters.binary_search(&first.from.point);
                let sends = match parameter {
                    Ok(parameter) if first.from.sends != Sends::Failure => Sends::Input(parameter),
                    _ => first.from.sends,
                };
                trace(layout, (node, Some(first)), |arrival| {
                    let last = arrival.link.unwrap_or(first);
                    if !is_excused(&first.from, &arrival) {
                        self.diagnostics.accept(check_types(&first.from, last, &arrival));
                    }
                    self.fields.note(self.graph, from, sends, &arrival);
                    if arrival.passed == Passed::OnlyPorts {
                        self.add_connection(from, sends, last, &arrival)?;
                    }
                    Ok(())
                })?;
            }
        }
        Ok(())
    }

    fn add_connection(
        &mut self,
        from: usize,
        sends: Sends,
        last: &Link,
        arrival: &Arrival,
    ) -> Result<(), Diagnostic> {
        self.budget
            .spend(arrival.route.iter().map(|step| size_of::<String>() + step.len()).sum())?;
        if let Feed::Nothing = self.feeds[arrival.node] {
            self.feeds[arrival.node] = Feed::Connection(last.written.span);
        }
        let mut conditions = Vec::new();
        for (when, steps) in arrival.conditions() {
            let (when, position) = (when.text.value.clone(), self.sources.position(when.text.span));
            self.budget.spend(size_of::<Condition>() + when.len() + position.len())?;
            conditions.push(Condition { when, steps, position });
        }
        self.graph.connections.push(Connection {
            conditions,
            from,
            sends,
            route: arrival.route.iter().map(|step| step.to_string()).collect(),
            to: arrival.receiver.function,
            input: arrival.receiver.input,
        });
        Ok(())
    }
}

/// An always connection need only fit in one of its two ways, so its output is checked only where
/// its failure does not fit.
fn is_excused(start: &Start, arrival: &Arrival) -> bool {
    let mut always = arrival.starts.iter().filter(|(start, _)| start.outcome == Outcome::Always);
    start.sends == Sends::Failure && start.outcome == Outcome::Always
        || always.any(|(_, steps)| {
            let sent = select_from_failure(&arrival.route[*steps..]);
            sent.is_ok_and(|sent| sent.can_feed(&arrival.port.types))
        })
}

fn check_types(start: &Start, last: &Link, arrival: &Arrival) -> Result<(), Diagnostic> {
    // The null that ends a stream may share a port with values that are routed.
    if is_only_null(&start.types) {
        return Ok(());
    }
    let sent = start.select(arrival.route).map_err(|error| {
        let sender = format!("sends {}", start.types);
        error.or_at(Some(last.from.written.span)).related(Some(start.written.span), sender)
    })?;
    let taken = &arrival.port.types;
    if sent.can_feed(taken) { Ok(()) } else { Err(mismatch(start, &sent, last.written, taken)) }
}

fn is_only_null(types: &Types) -> bool {
    Kind::ALL.into_iter().all(|kind| types.declares(kind) == (kind == Kind::Null))
}
