//! Sine.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::number;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "math/sin",
        doc: "The sine of an angle in radians.",
        inputs: &[port("", "number")],
        outputs: &[port("", "number")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    number::map_float(inputs, outputs, libm::sin)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn gives_a_finite_float() {
        check(&FUNCTION, "0", "0.0");
        check(&FUNCTION, "1.5707963267948966", "1.0");
    }
}
