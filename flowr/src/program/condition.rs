//! The `when` of a connection.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use flowcore::route::Route;
use flowcore::{Object, Value, manifest};
use flowexpr::{Expression, Options};

#[derive(Debug)]
pub(crate) struct Condition {
    /// The route to the value that the condition tests.
    route: Route,
    expression: Arc<Expression>,
    pub position: String,
    /// Whether the value can be the null that ends a stream, which is dropped without complaint.
    may_get_end: bool,
    fault: OnceLock<String>,
    untested: AtomicU64,
}

impl Condition {
    pub(super) fn new(
        written: &manifest::Condition,
        options: &Object,
        route: &[String],
        may_end: bool,
    ) -> Result<Condition, String> {
        let position = written.position.clone();
        let about = |cause: &dyn std::fmt::Display| format!("the `when` at {position}: {cause}");
        let expression = Expression::parse_in(&written.when, None, Options::Known(options))
            .map_err(|error| about(&error))?;
        if expression.variables().iter().any(|name| name != "value") {
            return Err(about(&"its only variable is `value`"));
        }
        let steps = route
            .get(..written.steps)
            .ok_or_else(|| about(&"it lies past the end of its route"))?;
        Ok(Condition {
            route: Route::new(steps),
            expression: expression.into(),
            position,
            may_get_end: may_end && written.steps == 0,
            fault: OnceLock::new(),
            untested: 0.into(),
        })
    }

    /// The expression, if it tests the value that is sent and not a part that a route selects.
    pub(super) fn on_the_whole(&self) -> Option<Arc<Expression>> {
        self.route.is_whole().then(|| self.expression.clone())
    }

    /// Tests the condition, or says why it cannot. `sent` is the value that the connection's route
    /// starts from.
    pub(crate) fn test(&self, sent: &Value) -> Result<bool, String> {
        let Some(value) = self.route.select(sent) else { return Ok(false) };
        let variables = &std::slice::from_ref(value)[..self.expression.variables().len()];
        let cause = match self.expression.evaluate(variables) {
            Ok(Value::Bool(holds)) => return Ok(holds),
            _ if value.is_null() && self.may_get_end => return Ok(false),
            Ok(other) => format!("it gave {}, not true or false", other.shortened(40)),
            Err(cause) => cause.to_string(),
        };
        Err(format!("{}: {cause}", value.shortened(80)))
    }

    /// Tests the condition. A value that cannot be tested is counted, and does not pass.
    pub(crate) fn holds(&self, sent: &Value) -> bool {
        self.test(sent).unwrap_or_else(|fault| {
            self.fault.get_or_init(|| fault);
            self.untested.fetch_add(1, Relaxed);
            false
        })
    }

    /// How many values could not be tested.
    pub(crate) fn untested(&self) -> u64 {
        self.untested.load(Relaxed)
    }

    /// The first value that could not be tested, and why.
    pub(crate) fn fault(&self) -> Option<&str> {
        self.fault.get().map(String::as_str)
    }
}
