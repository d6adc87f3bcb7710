//! Sending a value one of several ways.

use flowcore::signature::{Class, Parts, Signature, Traits, port};
use flowcore::{Failure, Native, Object, Outputs, Value};

use crate::{constant, input};

pub(crate) static FUNCTION: Native = Native {
    signature: Signature {
        path: "control/switch",
        doc: "`cases` maps names to [expressions](expressions.md) over `value`. Gives an object \
              with the value under the first name whose expression holds (with `all`, under every \
              such name), or else under `default`, so that a connection says `from = \
              \"switch/NAME\"`. A null goes to every name and to `default`.",
        inputs: &[port("value", ""), port("cases", "object"), port("all", "boolean").or("false")],
        outputs: &[port("", "object").with_parts(Parts::Cases)],
        class: Class::Quick,
        traits: Traits::NONE,
    },
    run,
};

fn run(inputs: &mut [Value], outputs: &mut Outputs) -> Result<(), Failure> {
    let (value, all) = (&inputs[0], input::boolean(&inputs[2], "all")?);
    let mut chosen = Object::default();
    for (name, case) in input::object(&inputs[1], "cases")?.iter() {
        let in_case = |cause| Failure::new(format!("in the case `{name}`: {cause}"));
        let condition = constant::case(name, case).map_err(|error| in_case(error.message))?;
        if !value.is_null() {
            let answer =
                condition.evaluate(&inputs[..1]).map_err(|cause| in_case(cause.to_string()))?;
            let place = format_args!("the case `{name}`");
            if !answer.as_bool().ok_or_else(|| input::wrong_at(place, "true or false", &answer))? {
                continue;
            }
        }
        chosen.insert(name.clone(), value.clone());
        if !all && !value.is_null() {
            break;
        }
    }
    if chosen.is_empty() || value.is_null() {
        chosen.insert(constant::DEFAULT_CASE, value.clone());
    }
    outputs.set(0, chosen);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::check;

    #[test]
    fn picks_the_first_case_or_all_or_the_default() {
        check(&FUNCTION, r#"9, {"b":"value > 5","a":"value > 1"}, false"#, r#"{"b":9}"#);
        check(&FUNCTION, r#"9, {"b":"value > 5","a":"value > 1"}, true"#, r#"{"b":9,"a":9}"#);
        check(&FUNCTION, r#"0, {"b":"value > 5","a":"value > 1"}, true"#, r#"{"default":0}"#);
        check(
            &FUNCTION,
            r#"null, {"b":"value > 5","a":"value > 1"}, false"#,
            r#"{"b":null,"a":null,"default":null}"#,
        );
    }

    #[test]
    fn a_failure_names_its_case() {
        check(
            &FUNCTION,
            r#"1, {"a":"value.x"}, false"#,
            "fails: in the case `a`: there is no field `x` in 1",
        );
        check(
            &FUNCTION,
            r#"1, {"a":"value"}, false"#,
            "fails: the case `a` must be true or false, but is 1",
        );
    }
}
