//! Cutting text at a regular expression.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "regex/split",
        doc: "The pieces between the matches, in order. A null gives null.",
        inputs: &[port("text", "string"), port("pattern", "string")],
        outputs: &[port("", "array/string")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    super::give(inputs, outputs, |text, pattern| super::gather(pattern.split(text)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn keeps_empty_pieces() {
        check(&FUNCTION, r#""a, b;", "[,;] *""#, r#"["a","b",""]"#);
    }
}
