//! Addition.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::number::Operator;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "math/add",
        doc: "`i1 + i2`. Two whole numbers give an exact integer, and any others a float. A null \
              gives null.",
        inputs: &[port("i1", "number"), port("i2", "number")],
        outputs: &[port("", "number")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    Operator::Add.run(inputs, outputs)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn whole_numbers_stay_exact() {
        check(&FUNCTION, "1, 2", "3");
        check(&FUNCTION, "2.0, 3", "5");
        check(&FUNCTION, "9007199254740992, 1.0", "9007199254740993");
    }

    #[test]
    fn other_numbers_give_a_finite_float() {
        check(&FUNCTION, "0.5, 0.5", "1.0");
        check(&FUNCTION, "1e30, 1", "1e+30");
        check(&FUNCTION, "1e308, 1e308", "fails: the result is not a finite number");
    }

    #[test]
    fn null_gives_null() {
        check(&FUNCTION, "null, 1", "null");
        check(&FUNCTION, "1, null", "null");
    }

    #[test]
    fn only_an_operand_above_i64_widens_the_range() {
        check(&FUNCTION, "9223372036854775807, 1", "warns");
        check(&FUNCTION, "9223372036854775808, 1", "9223372036854775809");
        check(&FUNCTION, "18446744073709551615, 1", "warns");
    }
}
