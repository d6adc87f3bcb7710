//! The loop that sends the elements of an array one by one.

use flowcore::signature::{Class, Given, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "control/each_step",
        doc: "Gives the element at `index` and the next index. With `flush` it gives only `end`: \
              null, or false for a null array.",
        inputs: &[
            port("array", "array/"),
            port("index", "number"),
            port("flush", "boolean").or("false"),
        ],
        outputs: &[
            port("element", "").given(Given::If("an element is left", &[0, 1, 2])),
            port("next", "number").given(Given::If("an element is left", &[0, 1, 2])),
            port("end", "").given(Given::AtEnd).nullable(),
        ],
        class: Class::Internal,
        traits: Traits::NONE,
    },
    run,
};

const ELEMENT: usize = 0;
const NEXT: usize = 1;
const END: usize = 2;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    if input::boolean(&inputs[2], "flush")? {
        outputs.set(END, if inputs[0].is_null() { false.into() } else { Value::Null });
    } else if !inputs[0].is_null() {
        let array = input::array(&inputs[0], "array")?;
        if let Some(index) = input::position(&inputs[1], "index", array.len())? {
            outputs.set(ELEMENT, array[index].clone());
            outputs.set(NEXT, index + 1);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn steps_to_the_end() {
        check(&FUNCTION, "[7,8], 1, false", "element=8 next=2");
        check(&FUNCTION, "[7,8], 2, false", "");
        check(&FUNCTION, "null, 0, false", "");
    }

    #[test]
    fn a_flush_tells_an_array_from_null() {
        check(&FUNCTION, "[7], 0, true", "end=null");
        check(&FUNCTION, "null, 0, true", "end=false");
    }
}
