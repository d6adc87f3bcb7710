//! Carries each initializer to the inputs that it acts on.

use flowcore::Value;
use flowcore::manifest::Once;
use flowcore::option::OptionKind;
use flowcore::route::Route;

use super::constants::{check_way_of_option, passes};
use super::trace::{Arrival, Passed, trace};
use super::{Feed, Feeder};
use crate::definition::{Initializer, Repeat};
use crate::diagnostic::Diagnostic;

impl Feeder<'_, '_> {
    /// Applies every initializer. The connections must be in place, to check `always` against.
    pub(super) fn initialize(&mut self) -> Result<(), Diagnostic> {
        let layout = self.layout;
        let mut placed: Vec<_> = (0..layout.nodes())
            .filter_map(|node| Some((node, layout.initializer(node)?)))
            .collect();
        // An input's own value is queued before those that come through ports.
        placed.sort_by_key(|(node, _)| layout.receiver(*node).is_none());
        for (node, initializer) in placed {
            trace(layout, (node, None), |arrival| self.apply(initializer, node, &arrival))?;
        }
        Ok(())
    }

    fn apply(
        &mut self,
        initializer: &Initializer,
        origin: usize,
        arrival: &Arrival,
    ) -> Result<(), Diagnostic> {
        let steps: Vec<_> = arrival.route.iter().map(|step| step.to_string()).collect();
        if self.diagnostics.accept(check_way_of_option(initializer, arrival)).is_none() {
            self.feeds[arrival.node] = Feed::Always(initializer.span);
            return Ok(());
        }
        let Some(value) = Route::new(&steps).select(&initializer.value) else { return Ok(()) };
        self.budget.spend(size_of::<Value>() + value.heap_bytes())?;
        match self.diagnostics.accept(passes(initializer, &steps, arrival)) {
            Some(true) | None => {}
            Some(false) => {
                self.stopped.insert(arrival.node);
                return Ok(());
            }
        }
        let option =
            self.graph.options.iter().find(|it| initializer.option.as_ref() == Some(&it.name));
        let known = if initializer.option.is_some() {
            option.and_then(|option| option.default.as_ref())
        } else {
            Some(value)
        };
        let constant = known.map_or(Ok(()), |it| self.check_constant(initializer, it, arrival));
        self.diagnostics.accept(constant);
        let option = option.map(|option| option.kind);
        if arrival.passed == Passed::TypedGate {
            return Ok(());
        }
        // An option that does not exist has been reported, and has no type to check.
        if option.is_some() || initializer.option.is_none() {
            self.diagnostics.accept(check_fit(initializer, value, option, arrival));
        }
        if arrival.passed == Passed::UntypedGate {
            return Ok(());
        }
        let (span, feed) = (initializer.span, &mut self.feeds[arrival.node]);
        let clash = match (initializer.repeat, *feed) {
            (Repeat::Once, Feed::Always(always)) => Some((always, span, "initialized")),
            (Repeat::Once, _) | (Repeat::Always, Feed::Nothing) => None,
            (Repeat::Always, Feed::Connection(other)) => Some((span, other, "connected")),
            (Repeat::Always, Feed::Once(other) | Feed::Always(other)) => {
                Some((span, other, "initialized"))
            }
        };
        if let Feed::Nothing = feed {
            *feed = if initializer.repeat == Repeat::Once {
                Feed::Once(span)
            } else {
                Feed::Always(span)
            };
        }
        if let Some((always, other, how)) = clash {
            self.diagnostics.report(
                Diagnostic::error(always, format!("`always` is on an input that is also {how}"))
                    .related(Some(other), format!("{how} here"))
                    .help("an `always` input holds that one value; `once` gives a first value"),
            );
        } else if initializer.repeat == Repeat::Always {
            self.input(arrival.receiver).always = Some(value.clone());
            self.input(arrival.receiver).option.clone_from(&initializer.option);
        } else {
            let gate = self.gate_that_applies(origin, arrival.receiver.function);
            self.input(arrival.receiver).once.push(Once { value: value.clone(), gate });
        }
        Ok(())
    }

    /// The innermost gate around the node `written_at` whose body holds `function`.
    fn gate_that_applies(&self, written_at: usize, function: usize) -> Option<usize> {
        let (instances, gates) = (&self.layout.instances, &self.graph.gates);
        let around = std::iter::successors(Some(self.layout.owner(written_at)), |instance| {
            instances[*instance].parent.map(|(parent, _)| parent)
        });
        around.filter_map(|instance| instances[instance].gate).find(|gate| {
            let index = gates.binary_search_by_key(gate, |gate| gate.function);
            index.is_ok_and(|index| gates[index].body.binary_search(&function).is_ok())
        })
    }
}

fn check_fit(
    initializer: &Initializer,
    value: &Value,
    option: Option<OptionKind>,
    arrival: &Arrival,
) -> Result<(), Diagnostic> {
    let types = &arrival.port.types;
    let queued = types.shape().apply(value.clone());
    let is_held = initializer.repeat == Repeat::Always && arrival.passed == Passed::OnlyPorts;
    let message = match queued.iter().find(|value| !types.admits(value)) {
        Some(_) if let Some(kind) = option => {
            format!("the input takes {types}, but this option is {}", kind.in_words())
        }
        Some(misfit) => format!("the input takes {types}, but is given {}", misfit.shortened(40)),
        None if queued.is_empty() && is_held => {
            format!("this `always` leaves no value in an input that takes {types}")
        }
        None => return Ok(()),
    };
    let input = arrival.link.map(|link| link.written.span);
    Err(Diagnostic::error(initializer.span, message).related(input, "it arrives here"))
}
