//! Comparison, as booleans.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::number;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "math/compare",
        doc: "Compares `left` with `right` exactly, also between large integers and floats.",
        inputs: &[port("left", "number"), port("right", "number")],
        outputs: &[
            port("equal", "boolean"),
            port("ne", "boolean"),
            port("lt", "boolean"),
            port("lte", "boolean"),
            port("gt", "boolean"),
            port("gte", "boolean"),
        ],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

const EQUAL: usize = 0;
const NE: usize = 1;
const LT: usize = 2;
const LTE: usize = 3;
const GT: usize = 4;
const GTE: usize = 5;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let order = number::order(&inputs[0], &inputs[1])?;
    outputs.set(EQUAL, order.is_eq());
    outputs.set(NE, order.is_ne());
    outputs.set(LT, order.is_lt());
    outputs.set(LTE, order.is_le());
    outputs.set(GT, order.is_gt());
    outputs.set(GTE, order.is_ge());

    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn gives_every_relation() {
        check(&FUNCTION, "1, 2", "equal=false ne=true lt=true lte=true gt=false gte=false");
        check(&FUNCTION, "2, 2.0", "equal=true ne=false lt=false lte=true gt=false gte=true");
        check(
            &FUNCTION,
            "9007199254740993, 9007199254740992.0",
            "equal=false ne=true lt=false lte=false gt=true gte=true",
        );
    }

    #[test]
    fn null_fails() {
        check(&FUNCTION, "1, null", "fails: `right` must be a number, but is null");
    }
}
