//! The start of a `math/range` call.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::{input, number};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "math/range_bounds",
        doc: "Checks a range and gives its two ends.",
        inputs: &[port("range", "array/number")],
        outputs: &[port("start", "number"), port("limit", "number")],
        class: Class::Internal,
        traits: Traits::NONE,
    },
    run,
};

const START: usize = 0;
const LIMIT: usize = 1;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let (start, limit) = input::whole_pair(&inputs[0], "range")?;
    outputs.set(START, number::integer(start));
    outputs.set(LIMIT, number::integer(limit));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn gives_two_integers() {
        check(&FUNCTION, "[-1.0,5]", "start=-1 limit=5");
        check(&FUNCTION, "[1,2.5]", "fails: `range` must be two whole numbers, but is [1,2.5]");
    }
}
