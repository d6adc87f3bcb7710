//! Sorting by an expression.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::{constant, input, size};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/sort_by",
        doc: "Sorts by the [expression](expressions.md) `key` over each element, `value`, and \
              keeps the order of equals. Keys are all numbers, all strings or all booleans, or \
              lists of them, as in `[-value.count, value.word]`. A null gives null.",
        inputs: &[
            port("array", "array/"),
            port("key", "string").or(r#""value""#),
            port("descending", "boolean").or("false"),
        ],
        outputs: &[port("", "array/")],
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
    let array = input::array(&inputs[0], "array")?;
    let expression = input::prepared(&inputs[1], "key", constant::over_value)?;
    let descending = input::boolean(&inputs[2], "descending")?;
    let (mut keyed, mut bytes) = (Vec::<(Value, &Value)>::with_capacity(array.len()), 0);
    for (index, element) in array.iter().enumerate() {
        let at_element = |cause| Failure::new(format!("the key of element {index}: {cause}"));
        let key = expression.evaluate(std::slice::from_ref(element)).map_err(at_element)?;
        let first = keyed.first().map_or(&key, |(first, _)| first);
        if !alike(first, &key) {
            let (key, first) = (key.shortened(40), first.shortened(40));
            return Err(at_element(Failure::new(format!("cannot compare {key} with {first}"))));
        }
        bytes += size::held(&key);
        size::check(bytes, 0)?;
        keyed.push((key, element));
    }
    keyed.sort_by(|(a, _), (b, _)| {
        let order = flowexpr::order(a, b).expect("the keys are alike");
        if descending { order.reverse() } else { order }
    });
    outputs.set(0, Value::from_iter(keyed.into_iter().map(|(_, element)| element.clone())));
    Ok(())
}

/// Keys that are all like one key have a total order, which sorting relies on.
fn alike(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b.iter()).all(|(a, b)| alike(a, b))
        }
        _ => flowexpr::order(a, b).is_some(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn sorts_stably_either_way() {
        check(&FUNCTION, r#"["bb","c","aa"], "size(value)", true"#, r#"["bb","aa","c"]"#);
        check(
            &FUNCTION,
            r#"["bb","c","aa"], "[-size(value), value]", false"#,
            r#"["aa","bb","c"]"#,
        );
        check(&FUNCTION, r#"[2,1.5], "value", false"#, "[1.5,2]");
    }

    #[test]
    fn names_the_element_at_fault() {
        check(
            &FUNCTION,
            r#"[1,"a"], "value", false"#,
            r#"fails: the key of element 1: cannot compare "a" with 1"#,
        );
        check(
            &FUNCTION,
            r#"[{}], "value.n", false"#,
            "fails: the key of element 0: there is no field `n` in {}",
        );
    }
}
