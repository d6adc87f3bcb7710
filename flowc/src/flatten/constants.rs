//! The expressions that an initializer meets on its way, or holds.

use flowcore::Value;
use flowcore::manifest::Implementation;
use flowcore::route::Route;
use flowexpr::Expression;
use flowstdlib::{ConstantError, check_constant};

use super::Feeder;
use super::trace::{Arrival, Passed};
use crate::definition::{Initializer, When};
use crate::diagnostic::Diagnostic;

/// Refuses a way that could only be followed with the value of an option, since initializers are
/// placed before the flow runs.
pub(super) fn check_way_of_option(
    initializer: &Initializer,
    arrival: &Arrival,
) -> Result<(), Diagnostic> {
    let is_option = initializer.option.is_some();
    let needs_an_option =
        |when: &&When| is_option || when.expression.as_ref().is_some_and(Expression::uses_options);
    let when = arrival.conditions().map(|(when, _)| when).find(needs_an_option);
    let (span, message) = match when {
        // Beyond a gate, the value travels as any other does.
        _ if arrival.passed != Passed::OnlyPorts => return Ok(()),
        Some(when) if is_option => (when.text.span, "a `when` cannot test an `option` initializer"),
        Some(when) => (when.text.span, "a `when` that uses an option cannot test an initializer"),
        None if is_option && !arrival.route.is_empty() => {
            (arrival.written_at(0), "a route cannot select within an `option` initializer")
        }
        None => return Ok(()),
    };
    Err(Diagnostic::error(span, message)
        .related(Some(initializer.span), "the value is given here")
        .help("use an `expr` process, which sees the options as `option.NAME`"))
}

/// Whether every `when` on the way lets the initializer through.
pub(super) fn passes(
    initializer: &Initializer,
    route: &[String],
    arrival: &Arrival,
) -> Result<bool, Diagnostic> {
    for (when, steps) in arrival.conditions() {
        let value = Route::new(&route[..steps]).select(&initializer.value);
        let Some((expression, value)) = when.expression.as_ref().zip(value) else { continue };
        if initializer.option.is_some() || expression.uses_options() {
            return Ok(false);
        }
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
