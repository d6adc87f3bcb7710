//! The total order in which values are sorted.

use std::cmp::Ordering;

use flowcore::{Failure, Number, Text, Value};

use crate::error::shown;
use crate::special::Special;

/// A value's place in the order of sorting: numbers and strings of digits by value, timestamps,
/// durations, other strings, booleans, lists by their first difference, and last null.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SortKey(Rank);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    /// An integer beyond 64 bits is the nearest float, the side of that float on which it lies, and
    /// then its signed length and its digits. Any other number is exact.
    Number(Number, Ordering, Option<Box<(isize, Vec<u8>)>>),
    Timestamp(i128),
    Duration(i128),
    Text(Text),
    Bool(bool),
    List(Vec<SortKey>),
    Null,
}

impl SortKey {
    /// Returns the key of a value. A map has none.
    pub fn of(value: &Value) -> Result<SortKey, Failure> {
        Ok(SortKey(match value {
            _ if let Some(digits) = value.big_digits() => {
                integer(digits.starts_with('-'), digits.trim_start_matches('-'))
            }
            _ if let Some(n) = value.as_number() => Rank::Number(n, Ordering::Equal, None),
            Value::String(text) if is_digits(text) => integer(false, text),
            Value::String(text) => Rank::Text(text.clone()),
            Value::Bool(flag) => Rank::Bool(*flag),
            Value::Array(list) => {
                Rank::List(list.iter().map(SortKey::of).collect::<Result<_, _>>()?)
            }
            Value::Null => Rank::Null,
            _ => match Special::of(value) {
                Some(Special::Timestamp(total)) => Rank::Timestamp(total),
                Some(Special::Duration(total)) => Rank::Duration(total),
                Some(Special::Optional(Some(content))) => return SortKey::of(content),
                Some(Special::Optional(None)) => Rank::Null,
                None => {
                    let map = shown(value);
                    return Err(Failure::new(format!(
                        "cannot sort by the map {map}: name a field"
                    )));
                }
            },
        }))
    }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn integer(negative: bool, digits: &str) -> Rank {
    if !negative && let Ok(n) = digits.parse::<u64>() {
        return Rank::Number(Number::Int(n.into()), Ordering::Equal, None);
    }
    let digits = digits.trim_start_matches('0');
    let nearest = digits.parse().unwrap_or(f64::MAX).min(f64::MAX);
    let spelled = format!("{nearest:.0}");
    let side = (digits.len(), digits).cmp(&(spelled.len(), &spelled));
    let length = digits.len() as isize;
    let (nearest, side, rest) = match negative {
        true => (-nearest, side.reverse(), (-length, digits.bytes().map(|byte| !byte).collect())),
        false => (nearest, side, (length, digits.into())),
    };
    Rank::Number(Number::Float(nearest), side, side.is_ne().then(|| Box::new(rest)))
}
