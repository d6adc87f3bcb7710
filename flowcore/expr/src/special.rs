//! Timestamps, durations and optionals, which exist only while an expression is evaluated.
//!
//! `Value` has no variant for them. Each is an object whose first field holds a marker that is known
//! by its address, so no input can pass for one. Lists and maps therefore hold and compare them with
//! no code of their own, and an expression that makes none pays nothing for them.

use flowcore::{Object, Value};
use jiff::SignedDuration;
use jiff::civil::DateTime;

/// Nanoseconds in a second.
pub(crate) const SECOND: i128 = 1_000_000_000;
pub(crate) const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);

// No name that follows a dot can spell these keys.
const TIMESTAMP: &str = "\0timestamp";
const DURATION: &str = "\0duration";
const OPTIONAL: &str = "\0optional";
const CONTENT: &str = "\0content";
const NANOSECONDS: &str = "\0nanoseconds";

thread_local!(static MARKER: Object = Object::default());

#[derive(Clone, Copy)]
pub(crate) enum Special<'a> {
    /// Nanoseconds since the start of 1970 in UTC.
    Timestamp(i128),
    /// Nanoseconds.
    Duration(i128),
    Optional(Option<&'a Value>),
}

impl<'a> Special<'a> {
    #[inline]
    pub(crate) fn of(value: &'a Value) -> Option<Special<'a>> {
        let mut fields = value.as_object()?.iter();
        let (kind, marker) = fields.next()?;
        if marker.as_object()?.address() != MARKER.with(Object::address) {
            return None;
        }
        let content = fields.next().map(|(_, content)| content);
        if **kind == *OPTIONAL {
            return Some(Special::Optional(content));
        }
        let seconds = i128::from(content?.as_i64()?);
        let total = seconds * SECOND + i128::from(fields.next()?.1.as_i64()?);
        Some(if **kind == *TIMESTAMP {
            Special::Timestamp(total)
        } else {
            Special::Duration(total)
        })
    }

    /// Returns the value that stands for this, or the range that it is outside of.
    pub(crate) fn to_value(self) -> Result<Value, &'static str> {
        let mut object = Object::default();
        let marker = Value::from(MARKER.with(Object::clone));
        let (kind, total) = match self {
            Special::Timestamp(total)
                if (-62_135_596_800 * SECOND..253_402_300_800 * SECOND).contains(&total) =>
            {
                (TIMESTAMP, total)
            }
            Special::Timestamp(_) => return Err("a timestamp must lie in the years 1 to 9999"),
            Special::Duration(total) if total.saturating_abs() <= 315_576_000_000 * SECOND => {
                (DURATION, total)
            }
            Special::Duration(_) => return Err("a duration must be at most 10,000 years"),
            Special::Optional(content) => {
                object.insert(OPTIONAL, marker);
                if let Some(content) = content {
                    object.insert(CONTENT, content.clone());
                }
                return Ok(object.into());
            }
        };
        object.insert(kind, marker);
        object.insert(CONTENT, ((total / SECOND) as i64).into());
        object.insert(NANOSECONDS, ((total % SECOND) as i64).into());
        Ok(object.into())
    }

    /// Returns what this becomes outside an expression. An optional may give another special value.
    pub(crate) fn plain(self) -> Value {
        match self {
            Special::Timestamp(total) => {
                let time = civil(total).expect("`to_value` checked the range");
                format!("{time}Z").into()
            }
            Special::Duration(total) => {
                let sign = if total < 0 { "-" } else { "" };
                let text = format!("{}.{:09}", total.abs() / SECOND, total.abs() % SECOND);
                format!("{sign}{}s", text.trim_end_matches('0').trim_end_matches('.')).into()
            }
            Special::Optional(content) => content.cloned().unwrap_or_default(),
        }
    }
}

/// Returns the date and time that lie this many nanoseconds after the start of 1970.
pub(crate) fn civil(total: i128) -> Option<DateTime> {
    let since = SignedDuration::new((total / SECOND).try_into().ok()?, (total % SECOND) as i32);
    EPOCH.checked_add(since).ok()
}

/// Returns the object of a value that is a map to the expression's author.
#[inline]
pub(crate) fn as_map(value: &Value) -> Option<&Object> {
    value.as_object().filter(|_| Special::of(value).is_none())
}
