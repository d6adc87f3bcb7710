//! Reading an element.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/array_get",
        doc: "The element at `index`, counting from 0, or null when that is out of range. The \
              array is passed on too.",
        inputs: &[port("array", "array/"), port("index", "number")],
        outputs: &[port("value", "").nullable(), port("array", "array/").echoes()],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

const VALUE: usize = 0;
const ARRAY: usize = 1;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let array = input::array(&inputs[0], "array")?;
    let index = input::position(&inputs[1], "index", array.len())?;
    outputs.set(VALUE, index.map_or(Value::Null, |index| array[index].clone()));
    outputs.set(ARRAY, inputs[0].take());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn reads_an_element() {
        check(&FUNCTION, "[5,6], 1.0", "value=6 array=[5,6]");
        check(&FUNCTION, "[5], 0.5", "fails: `index` must be a whole number, but is 0.5");
    }

    #[test]
    fn out_of_range_gives_null() {
        check(&FUNCTION, "[5], 1", "value=null array=[5]");
        check(&FUNCTION, "[5], -1", "value=null array=[5]");
        check(&FUNCTION, "[5], 1e30", "value=null array=[5]");
    }
}
