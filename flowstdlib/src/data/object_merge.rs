//! Merging two objects.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::{input, size};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/object_merge",
        doc: "`left` with every field of `right` set in it. Objects within are replaced, not \
              merged. A null on either gives null.",
        inputs: &[port("left", "object"), port("right", "object")],
        outputs: &[port("", "object")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    if inputs.iter().any(Value::is_null) {
        outputs.set(0, Value::Null);
        return Ok(());
    }
    let (left, right) =
        (input::object(&inputs[0], "left")?, input::object(&inputs[1], "right")?.clone());
    let replaced: u128 = right.iter().filter_map(|(key, _)| left.get(key)).map(size::held).sum();
    size::check(size::held(&inputs[0]) - replaced + size::held(&inputs[1]), 1)?;
    let left = input::object_mut(&mut inputs[0], "left")?;
    right.iter().for_each(|(key, value)| left.insert(key.clone(), value.clone()));
    outputs.set(0, inputs[0].take());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn the_right_wins() {
        check(&FUNCTION, r#"{"b":{"x":1},"a":2}, {"c":3,"b":{}}"#, r#"{"b":{},"a":2,"c":3}"#);
        check(&FUNCTION, "{}, null", "null");
    }
}
