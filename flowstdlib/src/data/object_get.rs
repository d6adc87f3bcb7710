//! Reading a field.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/object_get",
        doc: "The field `key`, or `default` if there is none. A null object gives null.",
        inputs: &[
            port("object", "object"),
            port("key", "string|number|boolean"),
            port("default", "").or("null"),
        ],
        outputs: &[port("", "")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    if inputs[0].is_null() {
        outputs.set(0, Value::Null);
        return Ok(());
    }
    let field = input::object(&inputs[0], "object")?.get(&input::key(&inputs[1])?);
    outputs.set(0, field.unwrap_or(&inputs[2]).clone());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn only_a_missing_field_gives_the_default() {
        check(&FUNCTION, r#"{"a":null}, "a", 7"#, "null");
        check(&FUNCTION, r#"{"a":1}, "a", 7"#, "1");
        check(&FUNCTION, r#"{"a":1}, "b", 7"#, "7");
        check(&FUNCTION, r#"null, "b", 7"#, "null");
    }

    #[test]
    fn a_number_or_a_boolean_names_the_field_of_its_text() {
        check(&FUNCTION, r#"{"7":1}, 7.0, 0"#, "1");
        check(&FUNCTION, r#"{"true":1}, true, 0"#, "1");
    }
}
