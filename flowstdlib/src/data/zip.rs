//! Pairing two arrays.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::{input, size};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/zip",
        doc: "Pairs `[left, right]` of the elements at each index, up to the end of the shorter \
              array.",
        inputs: &[port("left", "array/"), port("right", "array/")],
        outputs: &[port("", "array/")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let left = input::array(&inputs[0], "left")?;
    let right = input::array(&inputs[1], "right")?;
    let pairs = left.iter().zip(right.iter());
    let bytes = pairs.clone().map(|(a, b)| size::slots(3) + size::held(a) + size::held(b)).sum();
    let deepest = pairs.clone().map(|(a, b)| a.nesting().max(b.nesting())).max();
    size::check(bytes, deepest.unwrap_or(0) + 2)?;
    outputs.set(0, Value::from_iter(pairs.map(|(a, b)| vec![a.clone(), b.clone()])));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{check, check_too_large, large_array};

    #[test]
    fn stops_at_the_shorter() {
        check(&FUNCTION, "[1,2,3], [true,[4]]", "[[1,true],[2,[4]]]");
        check(&FUNCTION, "[], [1]", "[]");
    }

    #[test]
    fn keeps_to_the_limit() {
        check_too_large(&FUNCTION, &[large_array(), large_array()]);
    }
}
