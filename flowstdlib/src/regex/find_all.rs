//! Every match of a regular expression.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use super::matcher;
use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "regex/find_all",
        doc: "The text of every match, in order. A null gives null.",
        inputs: &[port("text", "string"), port("pattern", "string")],
        outputs: &[port("", "array/string")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let matcher = input::prepared(&inputs[1], "pattern", matcher::cached)?;
    let found = match &inputs[0] {
        Value::Null => Value::Null,
        text => matcher.borrow().find_all(input::string(text, "text")?)?,
    };
    outputs.set(0, found);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn finds_in_order() {
        check(&FUNCTION, r#""né, 12 b", "\\pL+""#, r#"["né","b"]"#);
        check(&FUNCTION, r#""a", "b""#, "[]");
        check(&FUNCTION, r#"null, "b""#, "null");
        check(
            &FUNCTION,
            r#""a", "(""#,
            r#"fails: in `pattern`: bad regular expression "(": unclosed group"#,
        );
        check(
            &FUNCTION,
            r#""a", "(a{999}){999}""#,
            r#"fails: in `pattern`: bad regular expression "(a{999}){999}": it compiles to more than the limit of 4MiB"#,
        );
    }
}
