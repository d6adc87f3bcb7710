//! Numbering elements.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::{input, size};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/enumerate",
        doc: "Pairs each element with its index, as `[index, element]`.",
        inputs: &[port("", "array/")],
        outputs: &[port("", "array/array/")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let array = input::array(&inputs[0], "")?;
    size::check(size::held(&inputs[0]) + 2 * size::slots(array.len()), inputs[0].nesting() + 1)?;
    let pairs =
        array.iter().enumerate().map(|(index, element)| vec![index.into(), element.clone()]);
    outputs.set(0, Value::from_iter(pairs));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn counts_from_zero() {
        check(&FUNCTION, "[5,[6]]", "[[0,5],[1,[6]]]");
        check(&FUNCTION, "[]", "[]");
        check(&FUNCTION, "null", "fails: the input must be an array, but is null");
    }
}
