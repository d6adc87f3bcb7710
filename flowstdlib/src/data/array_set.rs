//! Replacing an element.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::{input, size};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/array_set",
        doc: "The array with `value` at `index`. It is unchanged when `index` is out of range.",
        inputs: &[port("array", "array/"), port("index", "number"), port("value", "")],
        outputs: &[port("", "array/")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let array = input::array(&inputs[0], "array")?;
    if let Some(index) = input::position(&inputs[1], "index", array.len())? {
        let kept = size::held(&inputs[0]).saturating_sub(size::held(&array[index]));
        size::check(kept + size::held(&inputs[2]), inputs[2].nesting() + 1)?;
        let value = inputs[2].take();
        input::array_mut(&mut inputs[0], "array")?.set(index, value);
    }
    outputs.set(0, inputs[0].take());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{check, check_in_place, check_too_large, large_array};

    #[test]
    fn sets_only_within_range() {
        check(&FUNCTION, "[5,6], 1, [7]", "[5,[7]]");
        check(&FUNCTION, "[5,6], 2, 7", "[5,6]");
        check(&FUNCTION, "[5,6], -1, 7", "[5,6]");
    }

    #[test]
    fn sets_in_place() {
        check_in_place(&FUNCTION, "[5,6], 0, 7", 0, 0);
    }

    #[test]
    fn keeps_to_the_limit() {
        check_too_large(&FUNCTION, &[large_array(), 0.into(), large_array()]);
    }
}
