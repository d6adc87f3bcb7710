//! An object as rows.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Object, Outputs, Text, Value};

use crate::{input, size};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/entries",
        doc: "One row `{\"key\": …, \"value\": …}` for each field, in order. `key_name` and \
              `value_name` rename the two columns. A null gives null.",
        inputs: &[
            port("object", "object"),
            port("key_name", "string").or(r#""key""#),
            port("value_name", "string").or(r#""value""#),
        ],
        outputs: &[port("", "array/object")],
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
    let object = input::object(&inputs[0], "object")?;
    let key_name = Text::from(input::string(&inputs[1], "key_name")?);
    let value_name = Text::from(input::string(&inputs[2], "value_name")?);
    if key_name == value_name {
        return Err(input::wrong("value_name", "different from `key_name`", &inputs[2]));
    }
    size::check(size::held(&inputs[0]) + 3 * size::slots(object.len()), inputs[0].nesting() + 1)?;
    let rows = object.iter().map(|(key, value)| {
        Object::from_iter([
            (key_name.clone(), key.clone().into()),
            (value_name.clone(), value.clone()),
        ])
    });
    outputs.set(0, Value::from_iter(rows));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn names_the_columns() {
        check(&FUNCTION, r#"{"b":1,"a":2}, "k", "v""#, r#"[{"k":"b","v":1},{"k":"a","v":2}]"#);
        check(
            &FUNCTION,
            r#"{}, "k", "k""#,
            r#"fails: `value_name` must be different from `key_name`, but is "k""#,
        );
    }
}
