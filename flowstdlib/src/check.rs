//! Checks constant inputs for the compiler, with the code that prepares them for a run.

use flowcore::Value;

use crate::constant::{ConstantError, case, over_total, over_value, pattern};
use crate::csv;
use crate::fmt::jinja;

/// Checks the initializer of an input of the function or flow at `path`, such as `control/switch`.
/// A value of the wrong type passes: that is for the check of types to report.
pub fn check_constant(path: &str, input: &str, value: &Value) -> Result<(), ConstantError> {
    match (path, input, value) {
        ("control/switch", "cases", Value::Object(cases)) => {
            cases.iter().try_for_each(|(name, text)| case(name, text).map(drop))
        }
        (_, "header", _) if path.starts_with("csv/") => csv::options::check_header(value),
        (_, _, Value::String(text)) => match (path, input) {
            ("fmt/template", "template") => jinja::template(text).map(drop),
            (_, "pattern") if path.starts_with("regex/") => pattern(text).map(drop),
            (_, "delimiter") if path.starts_with("csv/") => csv::delimiter(text).map(drop),
            (_, "numbers") if path.starts_with("csv/") => csv::numbers::style(text).map(drop),
            (_, "step") if path.starts_with("data/fold") => over_total(text).map(drop),
            ("data/sort_by" | "data/fold_by_key" | "data/fold_by_key_step", "key") => {
                over_value(text).map(drop)
            }
            _ => Ok(()),
        },
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_constant_is_checked() {
        for (path, input, text, place) in [
            ("fmt/template", "template", "a\n{{ b\n", Some("{{ b")),
            ("fmt/template", "template", "a\n{{ b | uper }}\nc", Some("{{ b | uper }}")),
            ("regex/split", "pattern", "a)b", Some(")")),
            ("data/fold", "step", "total + n", Some("n")),
            ("data/sort_by", "key", "total", Some("total")),
            ("csv/read", "delimiter", "tab", None),
            ("csv/parse", "numbers", "de", None),
        ] {
            let error = check_constant(path, input, &text.into()).unwrap_err();
            assert_eq!(error.range.map(|range| &text[range]), place, "{}", error.message);
        }
    }

    #[test]
    fn a_bad_case_is_named_and_pointed_at() {
        let cases = Value::from_json(r#"{"a":"value > 1","b":"1 < total"}"#).unwrap();
        let error = check_constant("control/switch", "cases", &cases).unwrap_err();
        assert_eq!(error.message, "unknown variable `total`: only `value` can be used here");
        assert_eq!((error.key.as_deref(), error.range), (Some("b"), Some(4..9)));
        assert_eq!(check_constant("control/switch", "value", &cases), Ok(()));
    }
}
