//! Counting a stream into bins.

use flowcore::signature::{Class, Flush, Given, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::{input, number};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/bin_count",
        doc: "Adds 1 to the element of `partial` at index `value`, for looping `partial` back. A \
              fraction is rounded down, and a value out of range is ignored. A null gives the \
              counts as `bins`.",
        inputs: &[port("value", "number"), port("partial", "array/number")],
        outputs: &[
            port("partial", "array/number"),
            port("bins", "array/number").given(Given::AtEnd),
        ],
        class: Class::Quick,
        traits: Traits::gathers(BINS, &[(PARTIAL, 1)], Flush::AtNull),
    },
    run,
};

const PARTIAL: usize = 0;
const BINS: usize = 1;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    if inputs[0].is_null() {
        input::numbers(&inputs[1], "partial")?;
        outputs.set(BINS, inputs[1].take());
        return Ok(());
    }
    let value = input::float(&inputs[0], "value")?;
    let bins = input::array_mut(&mut inputs[1], "partial")?;
    if (0.0..bins.len() as f64).contains(&value) {
        let index = value as usize;
        if bins[index].as_number().is_none() {
            return Err(input::wrong_element("partial", index, "a number", &bins[index]));
        }
        let Some(count) = number::successor(&bins[index], "partial")? else {
            outputs.warn(flowcore::OVERFLOW);
            return Ok(());
        };
        bins.set(index, count);
    }
    outputs.set(PARTIAL, inputs[1].take());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{check, check_in_place};

    #[test]
    fn counts_until_null() {
        check(&FUNCTION, "1, [0,4]", "partial=[0,5]");
        check(&FUNCTION, "0.9, [0,4]", "partial=[1,4]");
        check(&FUNCTION, "null, [0,4]", "bins=[0,4]");
    }

    #[test]
    fn ignores_what_is_out_of_range() {
        check(&FUNCTION, "2, [0,4]", "partial=[0,4]");
        check(&FUNCTION, "-0.5, [0,4]", "partial=[0,4]");
    }

    #[test]
    fn a_bin_must_be_a_number() {
        check(
            &FUNCTION,
            "1, [0,true]",
            "fails: element 1 of `partial` must be a number, but is true",
        );
    }

    #[test]
    fn counts_in_place() {
        check_in_place(&FUNCTION, "1, [0,4]", 1, PARTIAL);
    }
}
