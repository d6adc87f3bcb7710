//! What `min` and `max` share.

use flowcore::signature::{Flush, Given, Port, Traits, port};
use flowcore::{Failure, Outputs, Value};

use crate::input;

pub(super) const INPUTS: &[Port] = &[port("value", "number"), port("partial", "number")];
pub(super) const OUTPUTS: &[Port] =
    &[port("partial", "number"), port("result", "number").given(Given::AtEnd)];
pub(super) const TRAITS: Traits = Traits::gathers(RESULT, &[(PARTIAL, 1)], Flush::AtNull);

const PARTIAL: usize = 0;
const RESULT: usize = 1;

/// The whole job of a function that keeps whichever number `pick` prefers.
#[inline]
pub(super) fn keep(
    inputs: &mut [Value],
    outputs: &mut Outputs,
    pick: impl FnOnce(f64, f64) -> f64,
) -> Result<(), Failure> {
    let partial = input::float(&inputs[1], "partial")?;
    match &inputs[0] {
        Value::Null => outputs.set(RESULT, inputs[1].take()),
        value => outputs.set(PARTIAL, pick(input::float(value, "value")?, partial)),
    }
    Ok(())
}
