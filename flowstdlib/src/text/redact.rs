//! Hiding the private parts of a value.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Object, Outputs, Value};

use crate::input;
use crate::redaction::{Redactor, Rules};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "text/redact",
        doc: "Replaces email addresses, IP addresses, host names, card numbers, matches of \
              `patterns` and the texts in `secrets` with placeholders, anywhere in the value. \
              `hidden` has the text behind each. See [Redaction](redaction.md).",
        inputs: &[
            port("value", ""),
            port("patterns", "array/string").or("[]"),
            port("secrets", "array/string").or("[]"),
        ],
        outputs: &[port("value", ""), port("hidden", "object/string")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let mut rules = Rules::default();
    for pattern in input::array(&inputs[1], "patterns")?.iter() {
        let added = rules.add_pattern(input::string(pattern, "patterns")?);
        added.map_err(|error| Failure::new(format!("in `patterns`: {}", error.message)))?;
    }
    for secret in input::array(&inputs[2], "secrets")?.iter() {
        rules.add_secret(input::string(secret, "secrets")?);
    }
    let mut redactor = Redactor::new(&rules, Object::default());
    outputs.set(0, redactor.value(&inputs[0]));
    outputs.set(1, redactor.into_hidden());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn gives_the_value_and_what_is_hidden() {
        check(
            &FUNCTION,
            r#"["a@b.io", "K7 hush"], ["K\\d"], ["hush"]"#,
            r#"value=["[EMAIL_1]","[PRIVATE_1] [SECRET_1]"] hidden={"[EMAIL_1]":"a@b.io","[PRIVATE_1]":"K7","[SECRET_1]":"hush"}"#,
        );
    }
}
