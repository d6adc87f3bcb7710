//! One step of splitting a string in halves.

use flowcore::signature::{Class, Given, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::input;

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "data/split",
        doc: "One step of splitting in halves, for looping `partial` back to `string`. It trims \
              the string and cuts it at a separator near the middle. With no separator left it \
              gives the `token`, unless that is empty. `token-count` is 0 or 1, and `delta` is \
              the pieces in `partial` less 1: the change in the strings still to split. An empty \
              separator fails.",
        inputs: &[port("string", "string"), port("separator", "string")],
        outputs: &[
            port("partial", "array/string").given(Given::If("a separator is left", &[0, 1])),
            port("token", "string").given(Given::If("no separator is left", &[0, 1])),
            port("token-count", "number"),
            port("delta", "number"),
        ],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

const PARTIAL: usize = 0;
const TOKEN: usize = 1;
const TOKEN_COUNT: usize = 2;
const DELTA: usize = 3;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let string = input::string(&inputs[0], "string")?.trim();
    let separator = input::string(&inputs[1], "separator")?;
    if separator.is_empty() {
        return Err(input::wrong("separator", "at least one character", &inputs[1]));
    }
    if let Some(cut) = nearest_the_middle(string, separator) {
        outputs.set(PARTIAL, Value::from_iter([&string[..cut], &string[cut + separator.len()..]]));
        outputs.set(TOKEN_COUNT, 0);
        outputs.set(DELTA, 1);
    } else {
        if !string.is_empty() {
            outputs.set(TOKEN, string);
        }
        outputs.set(TOKEN_COUNT, i64::from(!string.is_empty()));
        outputs.set(DELTA, -1);
    }
    Ok(())
}

fn nearest_the_middle(string: &str, separator: &str) -> Option<usize> {
    let middle = string.floor_char_boundary(string.len() / 2);
    // Reaching past the middle finds a separator that lies across it.
    let before = string[..string.floor_char_boundary(middle + separator.len())].rfind(separator);
    let after = string[middle..].find(separator).map(|offset| middle + offset);
    before.into_iter().chain(after).min_by_key(|cut| cut.abs_diff(middle))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn cuts_near_the_middle() {
        check(&FUNCTION, r#""a b c d", " ""#, r#"partial=["a b","c d"] token-count=0 delta=1"#);
        check(&FUNCTION, r#""a éééé", " ""#, r#"partial=["a","éééé"] token-count=0 delta=1"#);
        check(&FUNCTION, r#""é→→é", "→→""#, r#"partial=["é","é"] token-count=0 delta=1"#);
    }

    #[test]
    fn ends_in_a_token_or_nothing() {
        check(&FUNCTION, r#"" word ", " ""#, r#"token="word" token-count=1 delta=-1"#);
        check(&FUNCTION, r#""  ", " ""#, "token-count=0 delta=-1");
    }

    #[test]
    fn an_empty_separator_fails() {
        check(
            &FUNCTION,
            r#""a", """#,
            r#"fails: `separator` must be at least one character, but is """#,
        );
    }
}
