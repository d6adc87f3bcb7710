//! The largest number of a stream.

use flowcore::signature::{Class, Signature};
use flowcore::{Failure, Native, Outputs, Value};

use super::extreme;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/max",
        doc: "Keeps the largest number so far in `partial`, as a float, for looping back. A null \
              gives it as `result`.",
        inputs: extreme::INPUTS,
        outputs: extreme::OUTPUTS,
        class: Class::Quick,
        traits: extreme::TRAITS,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    extreme::keep(inputs, outputs, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn keeps_the_largest_until_null() {
        check(&FUNCTION, "1, 2", "partial=2.0");
        check(&FUNCTION, "3, -2.5", "partial=3.0");
        check(&FUNCTION, "null, 0", "result=0");
    }
}
