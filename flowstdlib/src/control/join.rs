//! Waiting for a second value.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "control/join",
        doc: "Passes `data` on once any value has come to `control` too.",
        inputs: &[port("data", ""), port("control", "")],
        outputs: &[port("", "")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    outputs.set(0, inputs[0].take());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn any_control_releases_the_data() {
        check(&FUNCTION, "1, false", "1");
        check(&FUNCTION, "[2], null", "[2]");
    }
}
