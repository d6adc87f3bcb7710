//! Replacing the matches of a regular expression.

use flowcore::signature::{Class, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use crate::{input, size};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "regex/replace",
        doc: "Replaces every match. In `replacement`, `${1}` and `${name}` are groups and `$$` is \
              a dollar sign. A null gives null.",
        inputs: &[port("text", "string"), port("pattern", "string"), port("replacement", "string")],
        outputs: &[port("", "string")],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let replacement = input::string(&inputs[2], "replacement")?;
    let references = replacement.matches('$').count() as u128;
    super::give(inputs, outputs, |text, pattern| {
        let (mut result, mut done) = (String::new(), 0);
        for groups in pattern.captures_iter(text) {
            let found = groups.get_match();
            result.push_str(&text[done..found.start()]);
            // No group is longer than the match.
            let most = replacement.len() as u128 + references * found.len() as u128;
            size::check(result.len() as u128 + most, 0)?;
            groups.expand(replacement, &mut result);
            done = found.end();
        }
        Ok((result + &text[done..]).into())
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{check, check_too_large};

    #[test]
    fn expands_groups() {
        check(&FUNCTION, r#""a1 b2.", "(?<l>[a-z])([0-9])", "${2}${l}$$""#, r#""1a$ 2b$.""#);
        let long = "x".repeat(1 << 16);
        check_too_large(&FUNCTION, &[long.into(), "x+".into(), "$0".repeat(1 << 15).into()]);
    }
}
