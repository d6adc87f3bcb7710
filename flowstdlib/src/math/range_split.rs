//! One step of halving a range.

use flowcore::signature::{Class, Given, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::input;
use crate::number::integer;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "math/range_split",
        doc: "Halves the range `[a, b]` of whole numbers, for looping `bottom` and `top` back. \
              `[a, a]` gives only `number`, and a top half of one number is given as `number` \
              instead of `top`. Fails if `a` is above `b`.",
        inputs: &[port("range", "array/number")],
        outputs: &[
            port("bottom", "array/number")
                .given(Given::If("the range holds several numbers", &[0])),
            port("top", "array/number")
                .given(Given::If("the top half holds several numbers", &[0])),
            port("number", "number").given(Given::If("the top half is one number", &[0])),
        ],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

const BOTTOM: usize = 0;
const TOP: usize = 1;
const NUMBER: usize = 2;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let (low, high) = input::whole_pair(&inputs[0], "range")?;
    if low > high {
        return Err(input::wrong("range", "in ascending order", &inputs[0]));
    }
    let range = |low, high| vec![integer(low), integer(high)];
    let middle = low + (high - low) / 2;
    if low < high {
        outputs.set(BOTTOM, range(low, middle));
    }
    if middle + 1 < high {
        outputs.set(TOP, range(middle + 1, high));
    } else {
        outputs.set(NUMBER, integer(high));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn halves() {
        check(&FUNCTION, "[3,3]", "number=3");
        check(&FUNCTION, "[1,2]", "bottom=[1,1] number=2");
        check(&FUNCTION, "[1,3]", "bottom=[1,2] number=3");
        check(&FUNCTION, "[-4,-1]", "bottom=[-4,-3] top=[-2,-1]");
        check(
            &FUNCTION,
            "[-9223372036854775808,9223372036854775807]",
            "bottom=[-9223372036854775808,-1] top=[0,9223372036854775807]",
        );
    }

    #[test]
    fn refuses_what_is_not_a_range() {
        check(&FUNCTION, "[2,1]", "fails: `range` must be in ascending order, but is [2,1]");
        check(&FUNCTION, "[1]", "fails: `range` must be two whole numbers, but is [1]");
    }
}
