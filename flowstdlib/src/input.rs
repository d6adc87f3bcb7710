//! Reads inputs as the kinds that functions need, with failures that name the input.
//!
//! The runner checks only an input's outer kind, and lets null through. `name` is empty for an
//! unnamed input.

use std::fmt::Display;

use flowcore::{Array, Failure, Number, Object, Text, Value};

use crate::ConstantError;

/// How much of a wrong value a message shows.
const SHOWN_BYTES: usize = 40;

/// An input as a message names it.
pub(crate) fn label(name: &str) -> String {
    if name.is_empty() { "the input".into() } else { format!("`{name}`") }
}

/// The failure for a value, at any place, that is not what was `needed`.
#[cold]
pub(crate) fn wrong_at(place: impl Display, needed: &str, value: &Value) -> Failure {
    let hint = value.numbers_hint().filter(|_| needed.contains("number"));
    let hint = hint.map(|hint| format!(": {hint}")).unwrap_or_default();
    Failure::new(format!("{place} must be {needed}, but is {}{hint}", value.shortened(SHOWN_BYTES)))
}

/// The failure for an input that is not what was `needed`.
#[cold]
pub(crate) fn wrong(name: &str, needed: &str, value: &Value) -> Failure {
    wrong_at(label(name), needed, value)
}

/// An object that can be changed where it lies, once nothing else can fail.
pub(crate) fn object_mut<'a>(value: &'a mut Value, name: &str) -> Result<&'a mut Object, Failure> {
    object(value, name)?;
    match value {
        Value::Object(object) => Ok(object),
        _ => Err(wrong(name, "an object", value)),
    }
}

/// The failure for an element of an input that is not what was `needed`.
#[cold]
pub(crate) fn wrong_element(name: &str, index: usize, needed: &str, value: &Value) -> Failure {
    wrong_at(format_args!("element {index} of {}", label(name)), needed, value)
}

#[inline]
pub(crate) fn boolean(value: &Value, name: &str) -> Result<bool, Failure> {
    value.as_bool().ok_or_else(|| wrong(name, "true or false", value))
}

#[inline]
pub(crate) fn number(value: &Value, name: &str) -> Result<Number, Failure> {
    value.as_number().ok_or_else(|| wrong(name, "a number", value))
}

#[inline]
pub(crate) fn float(value: &Value, name: &str) -> Result<f64, Failure> {
    match *value {
        Value::Int(n) => Ok(n as f64),
        _ => number(value, name).map(Number::to_f64),
    }
}

/// A number of things.
#[inline]
pub(crate) fn count(value: &Value, name: &str) -> Result<u64, Failure> {
    match *value {
        Value::Int(n @ 0..) => Ok(n as u64),
        _ => value.as_u64().ok_or_else(|| wrong(name, "a whole number from 0 to 2^64 - 1", value)),
    }
}

/// A position in an array of `length` elements, or `None` if it is out of range.
#[inline]
pub(crate) fn position(value: &Value, name: &str, length: usize) -> Result<Option<usize>, Failure> {
    let index = match *value {
        Value::Int(n) => n,
        Value::UInt(_) => return Ok(None),
        Value::Object(ref object) if object.is_number() => return Ok(None),
        // The cast saturates, so a huge float is out of range too.
        Value::Float(n) if n.fract() == 0.0 => n as i64,
        _ => return Err(wrong(name, "a whole number", value)),
    };
    Ok(usize::try_from(index).ok().filter(|index| *index < length))
}

#[inline]
pub(crate) fn string<'a>(value: &'a Value, name: &str) -> Result<&'a str, Failure> {
    value.as_str().ok_or_else(|| wrong(name, "a string", value))
}

#[inline]
pub(crate) fn array<'a>(value: &'a Value, name: &str) -> Result<&'a Array, Failure> {
    value.as_array().ok_or_else(|| wrong(name, "an array", value))
}

#[inline]
pub(crate) fn object<'a>(value: &'a Value, name: &str) -> Result<&'a Object, Failure> {
    value.as_object().ok_or_else(|| wrong(name, "an object", value))
}

/// An array that can be changed where it lies, once nothing else can fail.
#[inline]
pub(crate) fn array_mut<'a>(value: &'a mut Value, name: &str) -> Result<&'a mut Array, Failure> {
    match value {
        Value::Array(array) => Ok(array),
        _ => Err(wrong(name, "an array", value)),
    }
}

/// An array whose every element is a number.
pub(crate) fn numbers<'a>(value: &'a Value, name: &str) -> Result<&'a Array, Failure> {
    let elements = array(value, name)?;
    match elements.iter().position(|element| element.as_number().is_none()) {
        Some(index) => Err(wrong_element(name, index, "a number", &elements[index])),
        None => Ok(elements),
    }
}

/// An array of two whole numbers.
pub(crate) fn whole_pair(value: &Value, name: &str) -> Result<(i128, i128), Failure> {
    let whole = |element: &Value| element.as_number()?.whole();
    let pair = match &**array(value, name)? {
        [first, second] => whole(first).zip(whole(second)),
        _ => None,
    };
    pair.ok_or_else(|| wrong(name, "two whole numbers", value))
}

/// A value as the key of an object.
pub(crate) fn key(value: &Value) -> Result<Text, Failure> {
    value.to_key().ok_or_else(|| wrong("key", "a string, a number or a boolean", value))
}

/// A string, as `prepare` makes it ready for use.
pub(crate) fn prepared<T>(
    value: &Value,
    name: &str,
    prepare: fn(&str) -> Result<T, ConstantError>,
) -> Result<T, Failure> {
    prepare(string(value, name)?)
        .map_err(|error| Failure::new(format!("in `{name}`: {}", error.message)))
}
