//! The loop of `math/sequence` and `math/range`: one job for each number.

use flowcore::signature::{Class, Given, Signature, Traits, port};
use flowcore::{Failure, Native, Number, Outputs, Value};

use crate::{input, number};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "math/sequence_step",
        doc: "Gives one number of a sequence, and in `next` the start of the rest.",
        inputs: &[port("start", "number"), port("limit", "number"), port("step", "number")],
        outputs: &[
            port("number", "number").given(Given::EachRound),
            port("last", "number").given(Given::AtEnd),
            port("next", "number").given(Given::If("`start` is below `limit`", &[0, 1])),
        ],
        class: Class::Internal,
        traits: Traits::NONE,
    },
    run,
};

const NUMBER: usize = 0;
const LAST: usize = 1;
const NEXT: usize = 2;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    if let [Value::Int(start), Value::Int(limit), Value::Int(step @ 1..)] = *inputs
        && start < limit
        && let Some(next) = start.checked_add(step)
    {
        outputs.set(NUMBER, start);
        outputs.set(NEXT, next);
        return Ok(());
    }
    run_on_any(inputs, outputs)
}

#[inline(never)]
fn run_on_any(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let start = input::number(&inputs[0], "start")?;
    let limit = input::number(&inputs[1], "limit")?;
    let step = input::number(&inputs[2], "step")?;
    if start >= limit {
        if start == limit {
            outputs.set(NUMBER, inputs[0].clone());
        }
        outputs.set(LAST, inputs[0].take());
        return Ok(());
    }
    let next = match (start.whole(), step.whole()) {
        (Some(start), Some(step)) => number::narrow(start + step, true),
        _ => Some(number::finite(start.to_f64() + step.to_f64())?),
    };
    if step <= Number::Int(0)
        || next.as_ref().and_then(Value::as_number).is_some_and(|next| next <= start)
    {
        return Err(Failure::new(format!(
            "a `step` of {} brings {} no nearer to the `limit` of {}",
            inputs[2], inputs[0], inputs[1]
        )));
    }
    outputs.set(NUMBER, inputs[0].clone());
    match next {
        Some(next) => outputs.set(NEXT, next),
        // Past a whole limit, all that an overflow loses is `last`.
        None if limit.whole().is_some() && !outputs.wants(LAST) => {}
        None => outputs.warn(flowcore::OVERFLOW),
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn counts_up_to_the_limit() {
        check(&FUNCTION, "4, 9, 2", "number=4 next=6");
        check(&FUNCTION, "8, 9, 2", "number=8 next=10");
        check(&FUNCTION, "0.5, 2, 0.25", "number=0.5 next=0.75");
    }

    #[test]
    fn last_is_the_first_value_at_or_past_the_limit() {
        check(&FUNCTION, "9, 9.0, 2", "number=9 last=9");
        check(&FUNCTION, "10, 9, 2", "last=10");
    }

    #[test]
    fn reaches_the_ends_of_the_integers() {
        check(
            &FUNCTION,
            "9223372036854775807, 9223372036854775807, 1",
            "number=9223372036854775807 last=9223372036854775807",
        );
        check(
            &FUNCTION,
            "9223372036854775807, 18446744073709551615, 1",
            "number=9223372036854775807 next=9223372036854775808",
        );
        check(
            &FUNCTION,
            "18446744073709551614, 18446744073709551615, 2",
            "number=18446744073709551614 warns",
        );
    }

    #[test]
    fn a_step_must_approach_the_limit() {
        check(&FUNCTION, "1, 5, 0", "fails: a `step` of 0 brings 1 no nearer to the `limit` of 5");
        check(
            &FUNCTION,
            "1, 5, -1",
            "fails: a `step` of -1 brings 1 no nearer to the `limit` of 5",
        );
        check(
            &FUNCTION,
            "1, 5, 1e-20",
            "fails: a `step` of 1e-20 brings 1 no nearer to the `limit` of 5",
        );
    }
}
