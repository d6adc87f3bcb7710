//! The first match of a regular expression, and its groups.

use flowcore::signature::{Class, Given, Signature, Traits, port};
use flowcore::{Failure, Native, Outputs, Value};

use super::matcher;
use crate::{input, size};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "regex/captures",
        doc: "Whether `pattern` matches anywhere. For the first match, `groups` is its text and \
              then each group, and `named` is an object of the `(?<name>…)` groups; a group that \
              took no part is null. With no match, `unmatched` is the text. A null gives null on \
              all but `matched`.",
        inputs: &[port("text", "string"), port("pattern", "string")],
        outputs: &[
            port("matched", "boolean"),
            port("groups", "array/").given(Given::If("the pattern matches", &[0, 1])).nullable(),
            port("named", "object").given(Given::If("the pattern matches", &[0, 1])).nullable(),
            port("unmatched", "string").given(Given::If("the pattern does not match", &[0, 1])),
        ],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

const MATCHED: usize = 0;
const GROUPS: usize = 1;
const NAMED: usize = 2;
const UNMATCHED: usize = 3;

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let matcher = input::prepared(&inputs[1], "pattern", matcher::cached)?;
    let mut matcher = matcher.borrow_mut();
    if inputs[0].is_null() {
        (GROUPS..=UNMATCHED).for_each(|output| outputs.set(output, Value::Null));
        return Ok(());
    }
    let text = input::string(&inputs[0], "text")?;
    let matched = if !outputs.wants(GROUPS) && !outputs.wants(NAMED) {
        matcher.is_match(text)
    } else if matcher.search(text) {
        // Groups may overlap, so together they can be far larger than the text.
        if outputs.wants(GROUPS)
            || size::could_outgrow(text.len(), 2 * matcher.groups(text).count())
        {
            let groups = matcher.groups(text).map(|group| group.map_or(Value::Null, Value::from));
            outputs.set(GROUPS, super::gather(groups)?);
        }
        if outputs.wants(NAMED) {
            let mut named = Value::Null;
            matcher.fill_named(text, &mut named);
            outputs.set(NAMED, named);
        }
        true
    } else {
        false
    };
    outputs.set(MATCHED, matched);
    if !matched {
        outputs.set(UNMATCHED, inputs[0].take());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn gives_groups_or_the_text() {
        check(
            &FUNCTION,
            r#""x a1", "(?<l>[a-z])([0-9])(?<m>!)?""#,
            r#"matched=true groups=["a1","a","1",null] named={"l":"a","m":null}"#,
        );
        check(&FUNCTION, r#""x", "y""#, r#"matched=false unmatched="x""#);
        check(&FUNCTION, r#"null, "y""#, "groups=null named=null unmatched=null");
    }
}
