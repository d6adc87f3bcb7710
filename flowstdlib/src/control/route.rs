//! A fork.

use flowcore::signature::{Class, Given, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "control/route",
        doc: "Sends `data` on the output that `control` names.",
        inputs: &[port("data", ""), port("control", "boolean")],
        outputs: &[
            port("true", "").given(Given::If("`control` is true", &[1])),
            port("false", "").given(Given::If("`control` is false", &[1])),
        ],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

const TRUE: usize = 0;
const FALSE: usize = 1;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let output = if input::boolean(&inputs[1], "control")? { TRUE } else { FALSE };
    outputs.set(output, inputs[0].take());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn sends_one_way() {
        check(&FUNCTION, "1, true", "true=1");
        check(&FUNCTION, "1, false", "false=1");
    }
}
