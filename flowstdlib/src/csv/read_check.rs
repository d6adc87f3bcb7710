//! Gives the rows of `csv/read` one at a time, and fails for the bad ones. As with `control/unwrap`,
//! the loop cannot fail itself. The input takes objects, so an array of several is split.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Object, Outputs, Value};

use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "csv/read_check",
        doc: "Gives the row in `{value}`, and fails for `{value, error}`. Null gives null.",
        inputs: &[port("outcome", "object")],
        outputs: &[port("", "")],
        class: Class::Internal,
        traits: Traits::NONE,
    },
    run,
};

/// The outcome that gives a row.
pub(super) fn passed(row: Object) -> Value {
    Object::from_iter([("value", row.into())]).into()
}

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let field = |name| inputs[0].as_object().and_then(|outcome| outcome.get(name));
    if let Some(cause) = field("error") {
        return Err(Failure::new(input::as_text(cause)));
    }
    let row = field("value").or(Some(&inputs[0]).filter(|outcome| outcome.is_null()));
    let row = row.ok_or_else(|| input::wrong("outcome", "a row or an error", &inputs[0]))?;
    outputs.set(0, row.clone());
    Ok(())
}
