//! One cell of a matrix product.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use super::vector::Vector;
use crate::{input, number};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "matrix/multiply_row",
        doc: "The dot product of two arrays of one length, with `[a_index, b_index]` to say where \
              it belongs.",
        inputs: &[
            port("a", "array/number"),
            port("b", "array/number"),
            port("a_index", "number"),
            port("b_index", "number"),
        ],
        outputs: &[port("product", "number"), port("a_b_index", "array/number")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

const PRODUCT: usize = 0;
const A_B_INDEX: usize = 1;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let a = input::numbers(&inputs[0], "a")?;
    let b = input::numbers(&inputs[1], "b")?;
    input::number(&inputs[2], "a_index")?;
    input::number(&inputs[3], "b_index")?;
    if a.len() != b.len() {
        return Err(Failure::new(format!(
            "`a` has length {}, but `b` has length {}",
            a.len(),
            b.len()
        )));
    }
    let product = Vector::new(a.iter()).dot(&Vector::new(b.iter()))?;
    if product.is_some() && outputs.wants(A_B_INDEX) {
        outputs.set(A_B_INDEX, inputs[2..].to_vec());
    }
    number::set_or_warn(outputs, PRODUCT, product);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn gives_the_dot_product() {
        check(&FUNCTION, "[1,2], [3,4], 0, 1", "product=11 a_b_index=[0,1]");
        check(&FUNCTION, "[0.5,2], [2,1], 1, 0", "product=3.0 a_b_index=[1,0]");
        check(
            &FUNCTION,
            "[18446744073709551615,1], [1,-1], 0, 0",
            "product=18446744073709551614 a_b_index=[0,0]",
        );
    }

    #[test]
    fn overflow_gives_nothing() {
        check(&FUNCTION, "[9223372036854775807], [2], 0, 0", "warns");
    }

    #[test]
    fn lengths_must_agree() {
        check(&FUNCTION, "[1], [1,2], 0, 0", "fails: `a` has length 1, but `b` has length 2");
    }
}
