//! The text without white space at either end.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "text/trim",
        doc: "The text without white space at either end. A null gives null.",
        inputs: &[port("", "string")],
        outputs: &[port("", "string")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    super::change(&inputs[0], outputs, str::trim)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn works_on_any_unicode() {
        check(&FUNCTION, r#""\u00a0a b\t""#, r#""a b""#);
        check(&FUNCTION, "null", "null");
    }
}
