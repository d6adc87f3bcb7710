//! Counting a stream.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::number;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/count",
        doc: "`count + 1` for each value of `data`, null included, for looping back.",
        inputs: &[port("data", ""), port("count", "number")],
        outputs: &[port("", "number")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    number::set_or_warn(outputs, 0, number::successor(&inputs[1], "count")?);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn counts_any_value() {
        check(&FUNCTION, "[1,2], 0", "1");
        check(&FUNCTION, "null, 4.0", "5");
        check(&FUNCTION, "1, 9223372036854775807", "warns");
    }
}
