//! Removing elements.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/remove",
        doc: "The array without the elements that equal `value`.",
        inputs: &[port("value", ""), port("array", "array/")],
        outputs: &[port("", "array/")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let array = input::array(&inputs[1], "array")?;
    if array.contains(&inputs[0]) {
        let kept = array.iter().filter(|element| **element != inputs[0]);
        outputs.set(0, Value::from_iter(kept.cloned()));
    } else {
        outputs.set(0, inputs[1].take());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn removes_every_equal_element() {
        check(&FUNCTION, "1, [1,2,1.0,[1]]", "[2,[1]]");
        check(&FUNCTION, "null, [1,null]", "[1]");
        check(&FUNCTION, "3, [1,2]", "[1,2]");
    }
}
