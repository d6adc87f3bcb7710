//! The start of a `control/take` call.

use flowcore::signature::{Class, Given, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "control/take_start",
        doc: "Checks a count. For 0, `filler` stands in for a value, so that the loop can end at \
              once.",
        inputs: &[port("count", "number")],
        outputs: &[
            port("remaining", "number"),
            port("filler", "").given(Given::If("`count` is 0", &[0])).nullable(),
        ],
        class: Class::Internal,
        traits: Traits::NONE,
    },
    run,
};

const REMAINING: usize = 0;
const FILLER: usize = 1;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let count = input::count(&inputs[0], "count")?;
    outputs.set(REMAINING, count);
    if count == 0 {
        outputs.set(FILLER, Value::Null);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn only_zero_needs_a_filler() {
        check(&FUNCTION, "2.0", "remaining=2");
        check(&FUNCTION, "0", "remaining=0 filler=null");
        check(
            &FUNCTION,
            "-1",
            "fails: `count` must be a whole number from 0 to 2^64 - 1, but is -1",
        );
    }
}
