//! Recovers from JSON text what `serde_json` rounds or refuses: the digits of an integer beyond 64
//! bits, and half a surrogate pair. Text that has neither is parsed once, and never scanned.

use std::cell::{Cell, RefCell};

use super::Value;

/// Every integer beyond 64 bits rounds to a float of at least this size.
const HUGE: f64 = 9_223_372_036_854_775_808.0;

thread_local! {
    /// Whether a parse has met a huge float.
    static MET_HUGE: Cell<bool> = const { Cell::new(false) };
    /// During a second parse, the huge numbers that are still to come, with the next one last.
    static TO_COME: RefCell<Vec<Value>> = const { RefCell::new(Vec::new()) };
}

impl Value {
    /// Runs `parse`, which deserializes `json`, so that the values in its result keep the digits of
    /// their integers. Serde shows a visitor only the float, so `parse` may have to run twice.
    #[doc(hidden)]
    #[inline]
    pub fn keeping_digits<T>(json: &[u8], parse: impl Fn() -> T) -> T {
        let parsed = parse();
        if !MET_HUGE.replace(false) {
            return parsed;
        }
        drop(parsed);
        TO_COME.set(huge_numbers(json));
        let parsed = parse();
        TO_COME.take();
        MET_HUGE.set(false);
        parsed
    }
}

/// The value of a number that the parser gave as a float.
#[inline]
pub(super) fn float_or_big_integer(n: f64) -> Value {
    if n.abs() < HUGE { Value::Float(n) } else { next_huge(n) }
}

#[cold]
fn next_huge(n: f64) -> Value {
    MET_HUGE.set(true);
    TO_COME
        .with_borrow_mut(|rest| std::iter::from_fn(|| rest.pop()).find(|it| it.as_f64() == Some(n)))
        .unwrap_or(Value::Float(n))
}

/// The numbers in `json` that the parser gives as huge floats, from the last to the first.
#[cold]
fn huge_numbers(json: &[u8]) -> Vec<Value> {
    let (mut numbers, mut at, mut in_string) = (Vec::new(), 0, false);
    while let Some(byte) = json.get(at) {
        let mut length = 1;
        match byte {
            b'"' => in_string = !in_string,
            b'\\' => length = 2,
            b'-' | b'0'..=b'9' if !in_string => {
                length = json[at..].iter().take_while(|b| b"0123456789+-.eE".contains(b)).count();
                let word = String::from_utf8_lossy(&json[at..at + length]);
                if word.contains(['.', 'e', 'E']) {
                    numbers.extend(
                        word.parse().ok().filter(|n: &f64| n.abs() >= HUGE).map(Value::from),
                    );
                } else {
                    numbers.extend(Value::big_integer(&word));
                }
            }
            _ => {}
        }
        at += length;
    }
    numbers.reverse();
    numbers
}

/// Returns `json` with `\ufffd` for each escape that is half a surrogate pair, if it has any. The
/// length stays the same, so an error in the rest keeps its column.
#[cold]
pub(super) fn without_lone_surrogates(json: &str) -> Option<String> {
    let unit = |at: usize| u16::from_str_radix(json.get(at..at + 6)?.strip_prefix("\\u")?, 16).ok();
    let (mut mended, mut at) = (None, 0);
    while let Some(byte) = json.as_bytes().get(at) {
        at += match byte {
            b'\\' => match (unit(at), unit(at + 6)) {
                (Some(0xd800..0xdc00), Some(0xdc00..0xe000)) => 12,
                (Some(0xd800..0xe000), _) => {
                    mended
                        .get_or_insert_with(|| json.to_owned())
                        .replace_range(at..at + 6, "\\ufffd");
                    6
                }
                _ => 2,
            },
            _ => 1,
        };
    }
    mended
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_big_integer_gets_its_own_digits() {
        let text = r#"{"\"100000000000000000003":[100000000000000000001,1e+20,18446744073709551615,18446744073709551616],"b":-100000000000000000002}"#;
        assert_eq!(Value::from_json(text).unwrap().to_string(), text);
    }

    #[test]
    fn half_a_surrogate_pair_is_the_replacement_character() {
        let value = Value::from_json(r#"{"\udc00":"\ud83d\ud83d\ude00\\ud83d\é"}"#);
        assert!(value.unwrap_err().to_string().contains("invalid escape"));
        let value = Value::from_json(r#"{"\udc00":"\ud83d\ud83d\ude00\\ud83d \uD83D"}"#).unwrap();
        assert_eq!(value.to_string(), "{\"\u{fffd}\":\"\u{fffd}😀\\\\ud83d \u{fffd}\"}");
    }
}
