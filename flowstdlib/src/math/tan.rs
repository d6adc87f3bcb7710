//! Tangent.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::number;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "math/tan",
        doc: "The tangent of an angle in radians.",
        inputs: &[port("", "number")],
        outputs: &[port("", "number")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    number::map_float(inputs, outputs, libm::tan)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{check, describe, values};

    #[test]
    fn gives_a_finite_float() {
        check(&FUNCTION, "0", "0.0");
    }

    #[test]
    fn is_the_ratio_of_sine_to_cosine() {
        let tangent: f64 = describe(&FUNCTION, &values("1")).parse().unwrap();
        assert!((tangent - 1.557_407_724_654_902).abs() < 1e-12);
    }
}
