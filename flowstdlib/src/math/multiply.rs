//! Multiplication.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::number::Operator;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "math/multiply",
        doc: "`i1 × i2`, with the rules of `add`.",
        inputs: &[port("i1", "number"), port("i2", "number")],
        outputs: &[port("", "number")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    Operator::Multiply.run(inputs, outputs)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn multiplies() {
        check(&FUNCTION, "-4, 3", "-12");
        check(&FUNCTION, "4, 0.5", "2.0");
        check(&FUNCTION, "18446744073709551615, 1", "18446744073709551615");
    }

    #[test]
    fn overflow_gives_nothing() {
        check(&FUNCTION, "-9223372036854775808, -1", "warns");
        check(&FUNCTION, "18446744073709551615, 18446744073709551615", "warns");
    }
}
