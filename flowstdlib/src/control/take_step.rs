//! The loop of `control/take`: one job for each value.

use flowcore::signature::{Class, Given, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "control/take_step",
        doc: "Passes on one of `count` values, and is Completed with the last of them.",
        inputs: &[port("value", ""), port("count", "number")],
        outputs: &[
            port("taken", "").given(Given::If("`count` is above 0", &[1])),
            port("remaining", "number").given(Given::If("`count` is above 1", &[1])),
        ],
        class: Class::Internal,
        traits: Traits { completes: true, ..Traits::NONE },
    },
    run,
};

const TAKEN: usize = 0;
const REMAINING: usize = 1;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let count = input::count(&inputs[1], "count")?;
    if count > 0 {
        outputs.set(TAKEN, inputs[0].take());
    }
    if count > 1 {
        outputs.set(REMAINING, count - 1);
    } else {
        outputs.complete();
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn completes_with_the_last_value() {
        check(&FUNCTION, "7, 2", "taken=7 remaining=1");
        check(&FUNCTION, "7, 1", "taken=7 completes");
        check(&FUNCTION, "7, 0", "completes");
    }
}
