//! A filter.

use flowcore::signature::{Class, Given, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "control/tap",
        doc: "Passes `data` on when `control` is true, and drops it when false.",
        inputs: &[port("data", ""), port("control", "boolean")],
        outputs: &[port("", "").given(Given::If("`control` is true", &[1]))],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    if input::boolean(&inputs[1], "control")? {
        outputs.set(0, inputs[0].take());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn passes_only_when_true() {
        check(&FUNCTION, "[1], true", "[1]");
        check(&FUNCTION, "null, true", "null");
        check(&FUNCTION, "1, false", "");
        check(&FUNCTION, "1, null", "fails: `control` must be true or false, but is null");
    }
}
