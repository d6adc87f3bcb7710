//! Division.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::{input, number};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "math/divide",
        doc: "Divides as floats, so 6 by 3 is `2.0`. `remainder` has the sign of the dividend. A \
              null gives nulls, and a divisor of 0 fails.",
        inputs: &[port("dividend", "number"), port("divisor", "number")],
        outputs: &[port("result", "number"), port("remainder", "number")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

const RESULT: usize = 0;
const REMAINDER: usize = 1;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    if inputs.iter().any(Value::is_null) {
        outputs.set(RESULT, Value::Null);
        outputs.set(REMAINDER, Value::Null);
        return Ok(());
    }
    let dividend = input::float(&inputs[0], "dividend")?;
    let divisor = input::float(&inputs[1], "divisor")?;
    if divisor == 0.0 {
        return Err(Failure::new("cannot divide by zero"));
    }
    outputs.set(RESULT, number::finite(dividend / divisor)?);
    if outputs.wants(REMAINDER) {
        outputs.set(
            REMAINDER,
            remainder(&inputs[0], &inputs[1]).unwrap_or_else(|| dividend % divisor),
        );
    }
    Ok(())
}

/// The remainder of two whole numbers, which would lose their low digits as floats.
fn remainder(dividend: &Value, divisor: &Value) -> Option<f64> {
    if let (Value::Int(dividend), Value::Int(divisor)) = (dividend, divisor) {
        return Some(dividend.wrapping_rem(*divisor) as f64);
    }
    Some((dividend.as_number()?.whole()? % divisor.as_number()?.whole()?) as f64)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn gives_floats() {
        check(&FUNCTION, "6, 3", "result=2.0 remainder=0.0");
        check(&FUNCTION, "-7, 2", "result=-3.5 remainder=-1.0");
        check(&FUNCTION, "5.5, 2", "result=2.75 remainder=1.5");
        check(&FUNCTION, "null, 0", "result=null remainder=null");
    }

    #[test]
    fn a_large_integer_keeps_its_remainder() {
        check(&FUNCTION, "9007199254740993, 2", "result=4503599627370496.0 remainder=1.0");
        check(&FUNCTION, "18446744073709551615, 2", "result=9.223372036854776e+18 remainder=1.0");
    }

    #[test]
    fn a_result_must_be_finite() {
        check(&FUNCTION, "1, 0", "fails: cannot divide by zero");
        check(&FUNCTION, "1, -0.0", "fails: cannot divide by zero");
        check(&FUNCTION, "1e308, 0.1", "fails: the result is not a finite number");
    }
}
