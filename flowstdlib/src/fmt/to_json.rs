//! JSON text as a value.

use flowcore::signature::{Class, Parts, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::{input, size};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "fmt/to_json",
        doc: "The value that the text spells, or the string itself if it is not JSON.",
        inputs: &[port("", "string")],
        outputs: &[port("", "").nullable().with_parts(Parts::Parsed)],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let text = input::string(&inputs[0], "")?;
    if size::could_outgrow(text.len(), size_of::<Value>())
        && text.trim_start().starts_with(['[', '{'])
    {
        size::check(size::slots(parts(text)), 0)?;
    }
    match Value::from_json(text) {
        Ok(value) => outputs.set(0, value),
        Err(error) if error.is_over_limit() => return Err(Failure::new(error.to_string())),
        Err(_) => outputs.set(0, inputs[0].take()),
    }
    Ok(())
}

/// About how many elements, keys and fields some JSON text holds.
fn parts(text: &str) -> usize {
    let (mut parts, mut in_string) = (0, false);
    let mut bytes = text.bytes();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => in_string = !in_string,
            b'\\' => _ = bytes.next(),
            b'[' | b'{' | b',' | b':' if !in_string => parts += 1,
            _ => {}
        }
    }
    parts
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{check, describe};

    #[test]
    fn parses_what_it_can() {
        check(&FUNCTION, r#""[1, 2.0]""#, "[1,2.0]");
        check(&FUNCTION, r#""[1,""#, r#""[1,""#);
        check(&FUNCTION, r#""""#, r#""""#);
    }

    #[test]
    fn deep_nesting_fails() {
        let result = describe(&FUNCTION, &["[".repeat(300).into()]);
        assert!(result.starts_with("fails: the value is nested more than 256"), "{result}");
    }

    #[test]
    fn counts_parts_outside_strings() {
        assert_eq!(parts(r#"[1,"a,\",[",{"b":2}]"#), 5);
    }
}
