//! Taking a slice of an array.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/array_extract",
        doc: "The elements from `start` up to but not including `end`, counting from 0. A \
              negative index counts back from the end, and one out of range stops at the edge. \
              With `end` null, the slice takes all the rest.",
        inputs: &[
            port("array", "array/"),
            port("start", "number").or("0"),
            port("end", "number").or("null"),
        ],
        outputs: &[port("", "array/")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let array = input::array(&inputs[0], "array")?;
    let start = bound(&inputs[1], "start", array.len())?;
    let end =
        if inputs[2].is_null() { array.len() } else { bound(&inputs[2], "end", array.len())? };
    outputs.set(0, Value::from(array[start..end.max(start)].to_vec()));
    Ok(())
}

/// Turns an index into a position from 0 to `length`.
fn bound(value: &Value, name: &str, length: usize) -> Result<usize, Failure> {
    let index = value.as_f64().filter(|index| index.fract() == 0.0);
    let index = index.ok_or_else(|| input::wrong(name, "a whole number", value))?;
    // The cast saturates, so a huge index stops at the edge too.
    let distance = length.min(index.abs() as usize);
    Ok(if index < 0.0 { length - distance } else { distance })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn takes_a_slice() {
        check(&FUNCTION, "[5,6,7,8], 1, 3", "[6,7]");
        check(&FUNCTION, "[5,6,7,8], -2, null", "[7,8]");
        check(&FUNCTION, "[5,6,7,8], 0, -1", "[5,6,7]");
        check(&FUNCTION, "[5], 0.5, 1", "fails: `start` must be a whole number, but is 0.5");
    }

    #[test]
    fn stops_at_the_edges() {
        check(&FUNCTION, "[5,6], -9, 1e30", "[5,6]");
        check(&FUNCTION, "[5,6], 2, 1", "[]");
        check(&FUNCTION, "[], -1, 1", "[]");
    }
}
