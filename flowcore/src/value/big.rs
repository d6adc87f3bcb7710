//! Integers beyond 64 bits, which keep their digits.
//!
//! `Value` can gain no variant, so such an integer lies in an `Object` that has no fields.
//! `Kind::of` and the `as_` methods treat it as a number. Code that matches `Value::Object` itself
//! must ask `Object::is_number`. Code outside this workspace gets a float in its place.

use std::cmp::Ordering;

use super::object::Fields;
use super::{Number, Object, Text, Value};

#[derive(Clone, Debug)]
pub(super) struct BigInteger {
    /// The digits, after a `-` if it is negative. The first is not zero.
    pub digits: Text,
    pub nearest: f64,
}

impl Value {
    /// The integer that `text` spells, if it is beyond 64 bits and within the range of a float.
    pub(super) fn big_integer(text: &str) -> Option<Value> {
        let unsigned = text.strip_prefix('-').unwrap_or(text);
        let is_integer = !unsigned.starts_with('0') && unsigned.bytes().all(|b| b.is_ascii_digit());
        if !is_integer || text.parse::<i64>().is_ok() || text.parse::<u64>().is_ok() {
            return None;
        }
        let nearest = text.parse().ok().filter(|n: &f64| n.is_finite())?;
        Some(Fields::of_integer(BigInteger { digits: text.into(), nearest }).into_object().into())
    }

    /// The sign and digits, if this is an integer beyond 64 bits.
    #[doc(hidden)]
    #[inline]
    pub fn big_digits(&self) -> Option<&str> {
        match self {
            Value::Object(object) => object.integer().map(|big| &*big.digits),
            _ => None,
        }
    }

    /// The exact order of two numbers, or `None` if either is something else.
    #[doc(hidden)]
    #[inline]
    pub fn compare_numbers(&self, other: &Value) -> Option<Ordering> {
        let order = self.as_number()?.cmp(&other.as_number()?);
        // Rounding keeps the order, so the digits matter only between equal floats.
        if order.is_eq() && (self.big_digits().is_some() || other.big_digits().is_some()) {
            return Some(compare_digits(self, other));
        }
        Some(order)
    }

    /// Replaces each integer beyond 64 bits, at any depth, with the nearest float. This takes
    /// constant time for a value that never held one.
    #[doc(hidden)]
    #[inline]
    pub fn round_big_integers(&mut self) {
        if self.may_hold_big_integer() {
            *self = rounded(self);
        }
    }

    #[inline]
    pub(super) fn may_hold_big_integer(&self) -> bool {
        match self {
            Value::Array(array) => array.extent().may_hold_big_integer,
            Value::Object(object) => object.extent().may_hold_big_integer,
            _ => false,
        }
    }
}

#[cold]
fn rounded(value: &Value) -> Value {
    match value {
        _ if !value.may_hold_big_integer() => value.clone(),
        Value::Array(array) => array.iter().map(rounded).collect(),
        Value::Object(object) => match object.integer() {
            Some(big) => Value::Float(big.nearest),
            None => Object::from_iter(object.iter().map(|(k, v)| (k.clone(), rounded(v)))).into(),
        },
        _ => value.clone(),
    }
}

/// Compares two whole numbers of the same sign.
#[cold]
fn compare_digits(a: &Value, b: &Value) -> Ordering {
    let digits = |value: &Value| match value.as_number() {
        Some(Number::Float(n)) if value.big_digits().is_none() => format!("{n:.0}"),
        _ => value.to_string(),
    };
    let (a, b) = (digits(a), digits(b));
    let by_size = (a.len(), &a).cmp(&(b.len(), &b));
    if a.starts_with('-') { by_size.reverse() } else { by_size }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::types::Kind;

    fn json(text: &str) -> Value {
        Value::from_json(text).unwrap()
    }

    #[test]
    fn a_big_integer_is_a_number_and_nothing_else() {
        let big = json("123456789012345678901234");
        assert_eq!(Kind::of(&big), Kind::Number);
        assert_eq!(big.as_f64(), Some(1.2345678901234568e23));
        assert!(big.as_object().is_none() && big.as_str().is_none() && big.nesting() == 0);
        assert_eq!(big.to_key().as_deref(), Some("123456789012345678901234"));
        assert!(big != json("{}") && big != json(r#""123456789012345678901234""#));
        assert_eq!(json("-9223372036854775809").as_i64(), None);
    }

    #[test]
    fn big_integers_are_ordered_by_their_digits() {
        let ascending = json(
            "[-100000000000000000001, -1e20, -99999999999999999999, -9223372036854775809,
              -9223372036854775808, 0.5, 18446744073709551615, 18446744073709551616,
              18446744073709551617, 99999999999999999999, 1e20, 100000000000000000001]",
        );
        let numbers = ascending.as_array().unwrap();
        for (i, a) in numbers.iter().enumerate() {
            for (j, b) in numbers.iter().enumerate() {
                assert_eq!(a.compare_numbers(b), Some(i.cmp(&j)), "{a} and {b}");
                assert_eq!(a == b, i == j, "{a} and {b}");
            }
        }
        assert_eq!(json("100000000000000000000"), json("1e20"));
    }

    #[test]
    fn rounding_reaches_every_depth() {
        let mut value = json(r#"[1,{"a":[100000000000000000001]}]"#);
        value.round_big_integers();
        assert_eq!(value, json(r#"[1,{"a":[1e20]}]"#));
    }
}
