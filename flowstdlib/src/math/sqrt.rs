//! Square root.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::number;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "math/sqrt",
        doc: "The square root, as a float. A negative number fails.",
        inputs: &[port("", "number")],
        outputs: &[port("", "number")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    number::map_float(inputs, outputs, f64::sqrt)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn gives_a_finite_float() {
        check(&FUNCTION, "9", "3.0");
        check(&FUNCTION, "-1", "fails: the result is not a finite number");
        check(&FUNCTION, "null", "fails: the input must be a number, but is null");
    }
}
