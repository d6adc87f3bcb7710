//! The text in upper case.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "text/upper",
        doc: "The text in upper case. A null gives null.",
        inputs: &[port("", "string")],
        outputs: &[port("", "string")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    super::change(&inputs[0], outputs, str::to_uppercase)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn works_on_any_unicode() {
        check(&FUNCTION, r#""straße é""#, r#""STRASSE É""#);
        check(&FUNCTION, "null", "null");
    }
}
