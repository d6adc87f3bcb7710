//! Sorting numbers.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/sort",
        doc: "The numbers in ascending order. Null gives null.",
        inputs: &[port("", "array/number")],
        outputs: &[port("", "array/number")],
        class: Class::Heavy,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    if inputs[0].is_null() {
        outputs.set(0, Value::Null);
        return Ok(());
    }
    let numbers = input::numbers(&inputs[0], "")?;
    let integer = |number: &Value| if let Value::Int(n) = number { Some(*n) } else { None };
    if let Some(mut integers) = numbers.iter().map(integer).collect::<Option<Vec<i64>>>() {
        integers.sort_unstable();
        outputs.set(0, Value::from_iter(integers));
    } else {
        let mut numbers = numbers.to_vec();
        // Stable, because `1` and `1.0` are equal but print differently.
        numbers.sort_by(|a, b| a.compare_numbers(b).unwrap_or(std::cmp::Ordering::Equal));
        outputs.set(0, numbers);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn sorts_exactly() {
        check(&FUNCTION, "[10,-1,9]", "[-1,9,10]");
        check(&FUNCTION, "[2,1.0,0.5,1]", "[0.5,1.0,1,2]");
        check(
            &FUNCTION,
            "[9007199254740993,9007199254740992.0]",
            "[9007199254740992.0,9007199254740993]",
        );
        check(&FUNCTION, "null", "null");
    }

    #[test]
    fn names_an_element_that_is_no_number() {
        check(&FUNCTION, "[1,null]", "fails: element 1 of the input must be a number, but is null");
    }
}
