//! Keeps a template from comparing an integer beyond 128 bits wrongly.
//!
//! To minijinja, such an integer is an object that prints its digits, and any object is greater than
//! any number. So a template that has looked at one is rendered again with the nearest floats, and
//! must give the same text apart from the rounding.

use std::cell::Cell;

use flowcore::{Failure, Value};

/// No integer beyond 128 bits has fewer digits.
const MIN_DIGITS: usize = 39;

thread_local! {
    static HAS_MET_ONE: Cell<bool> = const { Cell::new(false) };
    static IS_CHECKING: Cell<bool> = const { Cell::new(false) };
}

/// Notes a value that minijinja has no number for. Returns the float to show it instead, if any.
pub(super) fn stand_in(value: &Value) -> Option<f64> {
    value.big_digits()?;
    HAS_MET_ONE.set(true);
    value.as_f64().filter(|_| IS_CHECKING.get())
}

pub(super) fn checked(render: impl Fn() -> Result<String, Failure>) -> Result<String, Failure> {
    HAS_MET_ONE.set(false);
    let text = render()?;
    if !HAS_MET_ONE.get() {
        return Ok(text);
    }
    IS_CHECKING.set(true);
    let with_floats = render();
    IS_CHECKING.set(false);
    match with_floats {
        Ok(other) if rounded(&other) == rounded(&text) => Ok(text),
        _ => Err(Failure::new(
            "a template can print an integer beyond 128 bits, but not compare it; \
             do that in an expression",
        )),
    }
}

/// Writes each long run of digits as minijinja writes the nearest float.
fn rounded(mut rest: &str) -> String {
    let mut text = String::new();
    while let Some(start) = rest.find(|letter: char| letter.is_ascii_digit()) {
        let length = rest[start..].bytes().take_while(u8::is_ascii_digit).count();
        let (digits, after) = rest[start..].split_at(length);
        text += &rest[..start];
        rest = after;
        match digits.parse::<f64>() {
            Ok(nearest) if length >= MIN_DIGITS => {
                text += &minijinja::Value::from(nearest).to_string();
                rest = after.strip_prefix(".0").unwrap_or(after);
            }
            _ => text += digits,
        }
    }
    text + rest
}
