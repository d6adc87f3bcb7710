//! What a fail connection starts from: `{function, error, attempts, inputs: {name: value}}`.

use flowcore::manifest::Sends;
use flowcore::types::Types;

use super::{Process, Start, select_type};
use crate::definition::Connection;
use crate::diagnostic::Diagnostic;

const FIELDS: [(&str, &str); 4] =
    [("function", "string"), ("error", "string"), ("attempts", "number"), ("inputs", "object")];

/// Makes the start for a function's failures, or for those that a sub-flow does not handle inside.
pub(super) fn start_at_failure<'p>(
    process: &Process,
    route: &[&'p str],
    connection: &'p Connection,
) -> Start<'p> {
    let types = Types::parse(["object"]).unwrap_or_default();
    Start::new(process.point, Sends::Failure, types, route, connection)
}

/// The type of what `route` selects from a failure. An input may have failed by its very type, so
/// those are any.
pub(crate) fn select_from_failure(route: &[&str]) -> Result<Types, Diagnostic> {
    let Some((field, rest)) = route.split_first() else {
        return Ok(Types::parse(["object"]).unwrap_or_default());
    };
    let Some((_, kind)) = FIELDS.into_iter().find(|(name, _)| name == field) else {
        let error = Diagnostic::new(format!("a failure has no field `{field}`"));
        let names = FIELDS.map(|(name, _)| name).into_iter();
        return Err(error.suggest_among(field, "its fields are", names));
    };
    select_type(&Types::parse([kind]).unwrap_or_default(), rest)
}
