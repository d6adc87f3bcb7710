//! Setting a field.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::{input, size};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/object_set",
        doc: "The object with the field `key` set. One that exists keeps its place. A null object \
              gives null.",
        inputs: &[
            port("object", "object"),
            port("key", "string|number|boolean"),
            port("value", ""),
        ],
        outputs: &[port("", "object")],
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
    let key = input::key(&inputs[1])?;
    let replaced = input::object(&inputs[0], "object")?.get(&key).map_or(0, size::held);
    size::check(
        size::held(&inputs[0]) - replaced + size::held(&inputs[2]),
        inputs[2].nesting() + 1,
    )?;
    let value = inputs[2].take();
    input::object_mut(&mut inputs[0], "object")?.insert(key, value);
    outputs.set(0, inputs[0].take());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn keeps_the_order() {
        check(&FUNCTION, r#"{"b":1,"a":2}, "b", 3"#, r#"{"b":3,"a":2}"#);
        check(&FUNCTION, r#"{"b":1}, "a", null"#, r#"{"b":1,"a":null}"#);
        check(&FUNCTION, r#"{"7":1,"a":2}, 7.0, 3"#, r#"{"7":3,"a":2}"#);
        check(&FUNCTION, r#"null, "a", 1"#, "null");
    }
}
