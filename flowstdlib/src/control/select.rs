//! A crossover.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "control/select",
        doc: "Passes `i1` and `i2` straight through when `control` is true, and swaps them when \
              false.",
        inputs: &[port("i1", ""), port("i2", ""), port("control", "boolean")],
        outputs: &[port("select_i1", ""), port("select_i2", "")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

const SELECT_I1: usize = 0;
const SELECT_I2: usize = 1;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    if !input::boolean(&inputs[2], "control")? {
        inputs.swap(0, 1);
    }
    outputs.set(SELECT_I1, inputs[0].take());
    outputs.set(SELECT_I2, inputs[1].take());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn swaps_when_false() {
        check(&FUNCTION, "1, 2, true", "select_i1=1 select_i2=2");
        check(&FUNCTION, "1, 2, false", "select_i1=2 select_i2=1");
    }
}
