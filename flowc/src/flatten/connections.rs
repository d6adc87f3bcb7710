//! Connections from real senders to real receivers.

use flowcore::manifest::{Connection, Sends};
use flowcore::types::{Kind, Types};

use super::trace::{Arrival, Passed, trace};
use super::{Feed, Feeder};
use crate::check::{Link, Start, mismatch, select_type};
use crate::diagnostic::Diagnostic;

impl Feeder<'_, '_> {
    pub(super) fn connect(&mut self) -> Result<(), Diagnostic> {
        let layout = self.layout;
        for (from, node) in layout.function_nodes.iter().enumerate() {
            let parameters = &layout.locate(*node).0.flow.parameters;
            for (node, first) in layout.sent_by(from) {
                let parameter = parameters.binary_search(&first.from.point);
                let sends = parameter.map_or(first.from.sends, Sends::Input);
                trace(layout, (node, Some(first)), |arrival| {
                    let last = arrival.link.unwrap_or(first);
                    self.diagnostics.accept(check_types(&first.from, last, &arrival));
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
        self.graph.connections.push(Connection {
            conditions: Vec::new(),
            from,
            sends,
            route: arrival.route.iter().map(|step| step.to_string()).collect(),
            to: arrival.receiver.function,
            input: arrival.receiver.input,
        });
        Ok(())
    }
}

fn check_types(start: &Start, last: &Link, arrival: &Arrival) -> Result<(), Diagnostic> {
    // The null that ends a stream may share a port with values that are routed.
    if is_only_null(&start.types) {
        return Ok(());
    }
    let sent = select_type(&start.types, arrival.route).map_err(|error| {
        let sender = format!("sends {}", start.types);
        error.or_at(Some(last.from.written.span)).related(Some(start.written.span), sender)
    })?;
    let taken = &arrival.port.types;
    if sent.can_feed(taken) { Ok(()) } else { Err(mismatch(start, &sent, last.written, taken)) }
}

fn is_only_null(types: &Types) -> bool {
    Kind::ALL.into_iter().all(|kind| types.declares(kind) == (kind == Kind::Null))
}
