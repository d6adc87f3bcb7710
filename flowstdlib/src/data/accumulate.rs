//! Gathering a stream into arrays.

use flowcore::signature::{Class, Flush, Given, Signature, Traits, port};
use flowcore::{Array, Failure, Native, Outputs, Value};

use crate::{input, size};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/accumulate",
        doc: "Appends a value to `partial`, for looping `partial` and `chunk_size` back. On \
              reaching `chunk_size` values (0 means never) it gives them as `chunk`, and an empty \
              `partial`. A null gives only `chunk`: what was gathered, or null if nothing was.",
        inputs: &[port("values", ""), port("partial", "array/"), port("chunk_size", "number")],
        outputs: &[
            port("chunk", "array/").given(Given::AtEnd),
            port("partial", "array/"),
            port("chunk_size", "number"),
        ],
        class: Class::Quick,
        traits: Traits::gathers(CHUNK, &[(PARTIAL, 1), (CHUNK_SIZE, 2)], Flush::AtNull)
            .in_batches_of(2),
    },
    run,
};

const CHUNK: usize = 0;
const PARTIAL: usize = 1;
const CHUNK_SIZE: usize = 2;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let chunk_size = input::count(&inputs[2], "chunk_size")?;
    let gathered = input::array(&inputs[1], "partial")?.len();
    if inputs[0].is_null() {
        outputs.set(CHUNK, if gathered == 0 { Value::Null } else { inputs[1].take() });
        return Ok(());
    }
    size::check(
        size::held(&inputs[1]) + size::slots(1) + size::held(&inputs[0]),
        inputs[0].nesting() + 1,
    )?;
    let value = inputs[0].take();
    input::array_mut(&mut inputs[1], "partial")?.push(value);
    if chunk_size != 0 && gathered as u64 + 1 >= chunk_size {
        outputs.set(CHUNK, inputs[1].take());
        outputs.set(PARTIAL, Array::default());
    } else {
        outputs.set(PARTIAL, inputs[1].take());
    }
    outputs.set(CHUNK_SIZE, inputs[2].take());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{check, check_in_place, check_too_large, describe, large_array};

    #[test]
    fn gathers_up_to_the_chunk_size() {
        check(&FUNCTION, "2, [1], 3", "partial=[1,2] chunk_size=3");
        check(&FUNCTION, "[3], [1,2], 3", "chunk=[1,2,[3]] partial=[] chunk_size=3");
        check(&FUNCTION, "2, [1], 0", "partial=[1,2] chunk_size=0");
    }

    #[test]
    fn null_gives_what_was_gathered() {
        check(&FUNCTION, "null, [1], 3", "chunk=[1]");
        check(&FUNCTION, "null, [], 3", "chunk=null");
    }

    #[test]
    fn appends_in_place() {
        check_in_place(&FUNCTION, "2, [1], 0", 1, PARTIAL);
    }

    #[test]
    fn keeps_to_the_limits() {
        check_too_large(&FUNCTION, &[large_array(), large_array(), 0.into()]);
        let deep = Value::from_json(&("[".repeat(256) + &"]".repeat(256))).unwrap();
        assert_eq!(
            describe(&FUNCTION, &[deep, Array::default().into(), 0.into()]),
            "fails: the result would be nested more than 256 levels deep"
        );
    }
}
