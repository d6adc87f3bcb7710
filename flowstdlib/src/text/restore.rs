//! Undoing `text/redact`.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::{input, redaction};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "text/restore",
        doc: "Replaces each placeholder in the value with its text from `hidden`, which \
              `text/redact` gave.",
        inputs: &[port("value", ""), port("hidden", "object/string")],
        outputs: &[port("", "")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    outputs.set(0, redaction::restore(&inputs[0], input::object(&inputs[1], "hidden")?)?);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn leaves_a_placeholder_that_it_does_not_know() {
        check(&FUNCTION, r#""[IP_1] [IP_2]", {"[IP_1]": "::1"}"#, r#""::1 [IP_2]""#);
    }
}
