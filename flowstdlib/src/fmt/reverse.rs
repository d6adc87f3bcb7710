//! Reversing a string.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "fmt/reverse",
        doc: "The characters of the string, last first.",
        inputs: &[port("", "string")],
        outputs: &[port("", "string")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    outputs.set(0, String::from_iter(input::string(&inputs[0], "")?.chars().rev()));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn reverses_characters_not_bytes() {
        check(&FUNCTION, r#""aé😀""#, r#""😀éa""#);
        check(&FUNCTION, r#""""#, r#""""#);
    }
}
