//! Subtraction.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::number::Operator;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "math/subtract",
        doc: "`i1 - i2`, with the rules of `add`.",
        inputs: &[port("i1", "number"), port("i2", "number")],
        outputs: &[port("", "number")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    Operator::Subtract.run(inputs, outputs)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn subtracts_the_second_from_the_first() {
        check(&FUNCTION, "1, 3", "-2");
        check(&FUNCTION, "1, 0.25", "0.75");
        check(&FUNCTION, "18446744073709551615, 18446744073709551614", "1");
    }

    #[test]
    fn overflow_gives_nothing() {
        check(&FUNCTION, "-9223372036854775808, 1", "warns");
        check(&FUNCTION, "0, 18446744073709551615", "warns");
    }
}
