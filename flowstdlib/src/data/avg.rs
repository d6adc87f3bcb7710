//! The mean of a stream.

use flowcore::signature::{Class, Flush, Given, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::{input, number};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/avg",
        doc: "Adds a number to `partial_sum` and 1 to `partial_count`, for looping both back. A \
              null gives the mean as `result` (0.0 if there were no numbers) and `count`. All are \
              floats.",
        inputs: &[
            port("value", "number"),
            port("partial_sum", "number"),
            port("partial_count", "number"),
        ],
        outputs: &[
            port("partial_sum", "number"),
            port("partial_count", "number"),
            port("result", "number").given(Given::AtEnd),
            port("count", "number").given(Given::AtEnd),
        ],
        class: Class::Quick,
        traits: Traits::gathers(RESULT, &[(PARTIAL_SUM, 1), (PARTIAL_COUNT, 2)], Flush::AtNull),
    },
    run,
};

const PARTIAL_SUM: usize = 0;
const PARTIAL_COUNT: usize = 1;
const RESULT: usize = 2;
const COUNT: usize = 3;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let sum = input::float(&inputs[1], "partial_sum")?;
    let count = input::float(&inputs[2], "partial_count")?;
    if inputs[0].is_null() {
        outputs.set(RESULT, number::finite(if count == 0.0 { 0.0 } else { sum / count })?);
        outputs.set(COUNT, count);
    } else {
        outputs.set(PARTIAL_SUM, number::finite(sum + input::float(&inputs[0], "value")?)?);
        outputs.set(PARTIAL_COUNT, count + 1.0);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn sums_until_null() {
        check(&FUNCTION, "4, 3, 1", "partial_sum=7.0 partial_count=2.0");
        check(&FUNCTION, "null, 7, 2", "result=3.5 count=2.0");
        check(&FUNCTION, "null, 0, 0", "result=0.0 count=0.0");
        check(&FUNCTION, "1e308, 1e308, 1", "fails: the result is not a finite number");
    }
}
