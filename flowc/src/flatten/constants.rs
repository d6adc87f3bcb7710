//! The expressions that an initializer meets on its way, or holds.

use flowcore::Value;
use flowcore::manifest::Implementation;
use flowcore::route::Route;
use flowstdlib::{ConstantError, check_constant};

use super::Feeder;
use super::trace::{Arrival, Passed};
use crate::definition::Initializer;
use crate::diagnostic::Diagnostic;

/// Whether every `when` on the way lets the initializer through.
pub(super) fn passes(
    initializer: &Initializer,
    route: &[String],
    arrival: &Arrival,
) -> Result<bool, Diagnostic> {
    for (when, steps) in arrival.conditions() {
        let value = Route::new(&route[..steps]).select(&initializer.value);
        let Some((expression, value)) = when.expression.as_ref().zip(value) else { continue };
        let cause = match expression.evaluate(std::slice::from_ref(value)) {
            Ok(Value::Bool(true)) => continue,
            Ok(Value::Bool(false)) => return Ok(false),
            // Null ends a stream, and a typed gate may change the value before it is tested.
            _ if value.is_null() || arrival.passed == Passed::TypedGate => return Ok(false),
            Ok(other) => format!("it gives {}, not true or false", other.shortened(40)),
            Err(cause) => cause.to_string(),
        };
        let message = format!("this `when` cannot test an initializer: {cause}");
        return Err(Diagnostic::error(when.text.span, message)
            .related(Some(initializer.span), "the value is given here"));
    }
    Ok(true)
}

impl Feeder<'_, '_> {
    /// Asks the library whether it could ever accept `value`, which is a part of `initializer`.
    pub(super) fn check_constant(
        &self,
        initializer: &Initializer,
        value: &Value,
        arrival: &Arrival,
    ) -> Result<(), Diagnostic> {
        let function = &self.graph.functions[arrival.receiver.function];
        let path = match &function.implementation {
            Implementation::Library(path) => Some(path.as_str()),
            Implementation::Gate => {
                let name = &self.layout.locate(arrival.node).0.flow.definition.name;
                self.sources.file(name.span.file).built_in_flow()
            }
            _ => None,
        };
        let Some(path) = path else { return Ok(()) };
        let input = arrival.port.name.as_str();
        let has_cases =
            flowstdlib::signature(&function.implementation).is_some_and(|it| it.has_cases());
        let checked =
            arrival.port.types.shape().apply(value.clone()).iter().try_for_each(|value| {
                check_constant(path, input, value)?;
                // `switch/all` would mean the input.
                let cases = value.as_object().filter(|_| has_cases && input == "cases");
                let mut names = function.inputs.iter().map(|input| &input.name);
                names.find(|name| cases.is_some_and(|all| all.get(name).is_some())).map_or(
                    Ok(()),
                    |name| {
                        let message =
                            format!("`{name}` is an input of the switch, and cannot name a case");
                        Err(ConstantError { message, key: Some(name.clone()), range: None })
                    },
                )
            });
        checked.map_err(|ConstantError { message, key, range }| {
            let mut steps = arrival.route.iter().copied().chain(key.as_deref());
            let part = steps.try_fold(&initializer.node, |node, step| node.part(step));
            let part = part.unwrap_or(&initializer.node);
            let inside = part.text().zip(range);
            let inside = inside.map(|(text, range)| self.sources.within(part.span, text, range));
            Diagnostic::error(inside.unwrap_or(part.span), message)
        })
    }
}
