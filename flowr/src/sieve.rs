//! Tells from a few fields of a line of JSON that no connection will take it, so that a reader need
//! not build the rest.

use std::sync::Arc;

use flowcore::{Projection, Value};
use flowexpr::Expression;

/// A line that passes is parsed twice. So a turn stops sifting once this many more lines have
/// passed than were dropped.
const PATIENCE: isize = 8;

/// The conditions on one output of a reader, of which each of its connections has one.
#[derive(Debug)]
pub(crate) struct Sieve {
    conditions: Vec<Arc<Expression>>,
    projection: Projection,
}

impl Sieve {
    /// Each condition has the value as its only variable. Returns `None` if they read all of it.
    pub(crate) fn new(conditions: Vec<Arc<Expression>>) -> Option<Sieve> {
        let paths = Vec::from_iter(conditions.iter().flat_map(|condition| condition.paths()));
        let projection = Projection::of(&paths);
        (!paths.is_empty() && !projection.is_all()).then_some(Sieve { conditions, projection })
    }
}

/// The use of a sieve for one turn.
pub(crate) struct Sifting<'a> {
    sieve: Option<&'a Sieve>,
    /// The fields of the last line, whose memory is used again.
    fields: Value,
    patience: isize,
}

impl<'a> Sifting<'a> {
    pub(crate) fn new(sieve: Option<&'a Sieve>) -> Sifting<'a> {
        Sifting { sieve, fields: Value::Null, patience: PATIENCE }
    }

    /// Whether the line is valid JSON for which every condition is false. Anything that could give
    /// a failure or a warning passes, and takes the ordinary way.
    #[inline]
    pub(crate) fn drops(&mut self, line: &str) -> bool {
        let Some(sieve) = self.sieve.filter(|_| self.patience > 0) else { return false };
        let is_whole =
            Value::read_json(line, &sieve.projection, &mut self.fields) == Some(line.len());
        let is_false = |condition: &Arc<Expression>| {
            let result = condition.evaluate(std::slice::from_ref(&self.fields));
            matches!(result, Ok(Value::Bool(false)))
        };
        let is_dropped = is_whole && sieve.conditions.iter().all(is_false);
        self.patience += if is_dropped { 1 } else { -1 };
        is_dropped
    }
}
