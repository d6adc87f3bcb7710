//! Gathers the results for the elements of one array.

use flowcore::signature::{Class, Given, Signature, Traits, port};
use flowcore::{Array, Failure, Native, Outputs, Value};

use crate::{input, size};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "control/each_collect",
        doc: "Appends the value in `[value]` to `partial`. Null gives what was gathered as \
              `array`, and false gives null there; both start a new `partial`.",
        inputs: &[port("item", ""), port("partial", "array/")],
        outputs: &[
            port("array", "").given(Given::AtEnd).nullable(),
            port("partial", "array/").given(Given::If("the array goes on", &[0])),
        ],
        class: Class::Internal,
        traits: Traits::NONE,
    },
    run,
};

const ARRAY: usize = 0;
const PARTIAL: usize = 1;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    input::array(&inputs[1], "partial")?;
    match &inputs[0] {
        Value::Array(item) if item.len() == 1 => {
            size::check(size::held(&inputs[0]) + size::held(&inputs[1]), inputs[0].nesting())?;
            let value = item[0].clone();
            input::array_mut(&mut inputs[1], "partial")?.push(value);
            outputs.set(PARTIAL, inputs[1].take());
            return Ok(());
        }
        Value::Null => outputs.set(ARRAY, inputs[1].take()),
        Value::Bool(false) => outputs.set(ARRAY, Value::Null),
        other => return Err(input::wrong("item", "an array of one value, null or false", other)),
    }
    outputs.set(PARTIAL, Array::default());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{check, check_in_place};

    #[test]
    fn gathers_until_a_mark() {
        check(&FUNCTION, "[null], [1]", "partial=[1,null]");
        check(&FUNCTION, "null, [1]", "array=[1] partial=[]");
        check(&FUNCTION, "null, []", "array=[] partial=[]");
        check(&FUNCTION, "false, []", "array=null partial=[]");
        check_in_place(&FUNCTION, "[2], [1]", 1, PARTIAL);
    }
}
