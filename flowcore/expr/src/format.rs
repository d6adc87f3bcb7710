//! `format` and `strings.quote`, as CEL's string extension defines them.

use flowcore::{Failure, Number, Value};

use crate::budget::Budget;
use crate::call::{Call, Returned};
use crate::encoding::hex;
use crate::error::{needs, shown};
use crate::special::Special;

const MAX_PRECISION: usize = 100;
/// What it costs to spell one value, apart from its length.
const STEPS_PER_VALUE: usize = 4;

/// Text that is paid for as it grows.
struct Writer<'a> {
    text: String,
    budget: &'a mut Budget,
}

pub(crate) fn format(call: &mut Call) -> Returned {
    let (mut rest, mut values) = (call.text(0)?, call.list(1)?.iter());
    let pattern = &call.arguments[0];
    let refuse = |cause: &str| Failure::new(format!("the format {} {cause}", shown(pattern)));
    let mut out = Writer { text: String::new(), budget: call.budget };
    while let Some((before, clause)) = rest.split_once('%') {
        out.push(before)?;
        out.budget.spend(1)?;
        if let Some(after) = clause.strip_prefix('%') {
            out.push("%")?;
            rest = after;
            continue;
        }
        let (precision, clause) = match clause.strip_prefix('.') {
            Some(clause) => {
                let tail = clause.trim_start_matches(|c: char| c.is_ascii_digit());
                let digits = clause[..clause.len() - tail.len()].parse().ok();
                let precision =
                    digits.filter(|n| *n <= MAX_PRECISION && tail.starts_with(['f', 'e']));
                let cause = "may have a precision only from 0 to 100, and before `f` or `e`";
                (precision.ok_or_else(|| refuse(cause))?, tail)
            }
            None => (6, clause),
        };
        let Some(after) = clause.strip_prefix(['s', 'd', 'f', 'e', 'x', 'X', 'o', 'b']) else {
            return Err(refuse("has a clause other than %s, %d, %f, %e, %x, %X, %o, %b or %%"));
        };
        let value = values.next().ok_or_else(|| refuse("has more clauses than values"))?;
        out.clause(char::from(clause.as_bytes()[0]), precision, value)?;
        rest = after;
    }
    if values.next().is_some() {
        return Err(refuse("has fewer clauses than values"));
    }
    out.push(rest)?;
    Ok(out.text.into())
}

impl Writer<'_> {
    fn push(&mut self, more: &str) -> Result<(), Failure> {
        self.budget.build(more.len())?;
        self.text.push_str(more);
        Ok(())
    }

    fn clause(&mut self, letter: char, precision: usize, value: &Value) -> Result<(), Failure> {
        let signed = |n: i128, digits: String| if n < 0 { format!("-{digits}") } else { digits };
        let text = match (letter, value.as_number(), value) {
            ('s', ..) | ('d', Some(_), _) => return self.plain(value),
            ('f', _, Value::Float(n)) => format!("{n:.precision$}"),
            ('f', Some(_), _) if precision == 0 => value.to_string(),
            ('f', Some(_), _) => format!("{value}.{}", "0".repeat(precision)),
            ('e', Some(n), _) => {
                let text = format!("{:.precision$e}", n.to_f64());
                let (digits, exponent) = text.split_once('e').expect("`{:e}` writes an exponent");
                format!("{digits}e{:+03}", exponent.parse::<i32>().expect("it is an integer"))
            }
            ('x' | 'X', Some(Number::Int(n)), _) => signed(n, format!("{:x}", n.abs())),
            ('o', Some(Number::Int(n)), _) => signed(n, format!("{:o}", n.abs())),
            ('b', Some(Number::Int(n)), _) => signed(n, format!("{:b}", n.abs())),
            ('b', _, Value::Bool(flag)) => u8::from(*flag).to_string(),
            ('x' | 'X', None, Value::String(text)) => {
                self.budget.build(text.len().saturating_mul(2))?;
                hex(text.as_bytes())
            }
            ('d' | 'f' | 'e', ..) => return Err(needs(&format!("%{letter}"), "a number", value)),
            _ => return Err(needs(&format!("%{letter}"), "an integer", value)),
        };
        self.budget.spend(STEPS_PER_VALUE + text.len() / 2)?;
        self.push(&if letter == 'X' { text.to_ascii_uppercase() } else { text })
    }

    /// Writes a value as `%s` does.
    fn plain(&mut self, value: &Value) -> Result<(), Failure> {
        self.budget.spend(STEPS_PER_VALUE)?;
        match value {
            _ if let Some(special) = Special::of(value) => self.plain(&special.plain()),
            _ if let Some(text) = value.as_str() => self.push(text),
            Value::Float(n) => self.push(&n.to_string()),
            Value::Array(list) => {
                self.push("[")?;
                for (index, element) in list.iter().enumerate() {
                    self.push(if index == 0 { "" } else { ", " })?;
                    self.plain(element)?;
                }
                self.push("]")
            }
            _ if let Some(object) = value.as_object() => {
                self.budget.build_elements(object.len())?;
                let mut entries = Vec::from_iter(object.iter());
                entries.sort_by_key(|(key, _)| *key);
                self.push("{")?;
                for (index, (key, field)) in entries.into_iter().enumerate() {
                    self.push(if index == 0 { "" } else { ", " })?;
                    self.push(key)?;
                    self.push(": ")?;
                    self.plain(field)?;
                }
                self.push("}")
            }
            other => self.push(&other.to_string()),
        }
    }
}

pub(crate) fn quote(call: &mut Call) -> Returned {
    let text = call.text(0)?;
    call.budget.build(text.len().saturating_mul(2))?;
    let mut quoted = String::from('"');
    for c in text.chars() {
        match "\x07\x08\x0c\n\r\t\x0b\\\"".find(c) {
            Some(index) => quoted.extend(['\\', char::from(b"abfnrtv\\\""[index])]),
            None => quoted.push(c),
        }
    }
    quoted.push('"');
    Ok(quoted.into())
}
