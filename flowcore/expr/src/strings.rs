//! Functions on strings. Positions count characters, and memory is paid for before it is used.

use flowcore::{Failure, Value};

use crate::call::{Call, Returned};
use crate::error::needs;
use crate::operators::is_in;

pub(crate) fn contains(call: &mut Call) -> Returned {
    match call.arguments {
        [list @ Value::Array(_), item] => is_in(item, list, call.budget).map(Value::from),
        _ => Ok(call.text(0)?.contains(call.text(1)?).into()),
    }
}

pub(crate) fn starts_with(call: &mut Call) -> Returned {
    Ok(call.text(0)?.starts_with(call.text(1)?).into())
}

pub(crate) fn ends_with(call: &mut Call) -> Returned {
    Ok(call.text(0)?.ends_with(call.text(1)?).into())
}

pub(crate) fn matches(call: &mut Call) -> Returned {
    let (text, pattern) = (call.text(0)?, call.text(1)?);
    let pattern = call.budget.pattern(pattern)?;
    call.budget.is_match(&pattern, text).map(Value::from)
}

/// Returns the byte at the position that an argument gives, if the call has that argument.
fn byte_at(call: &Call, text: &str, index: usize) -> Result<Option<usize>, Failure> {
    let Some(position) = call.arguments.get(index) else { return Ok(None) };
    let mut starts = text.char_indices().map(|(byte, _)| byte).chain([text.len()]);
    let found = position.as_u64().and_then(|position| starts.nth(position.try_into().ok()?));
    let range = || format!("a position from 0 to {}", text.chars().count());
    found.map(Some).ok_or_else(|| call.needs(&range(), index))
}

fn position(text: &str, byte: Option<usize>) -> Value {
    byte.map_or((-1).into(), |byte| text[..byte].chars().count().into())
}

/// Reads an optional count. One that is absent or negative sets no limit.
fn limit(call: &Call, index: usize) -> Result<usize, Failure> {
    let count = call.arguments.get(index).map_or(Some(-1), Value::as_i64);
    Ok(count.ok_or_else(|| call.needs("a whole count", index))?.try_into().unwrap_or(usize::MAX))
}

pub(crate) fn index_of(call: &mut Call) -> Returned {
    let (text, part) = (call.text(0)?, call.text(1)?);
    let start = byte_at(call, text, 2)?.unwrap_or(0);
    Ok(position(text, text[start..].find(part).map(|byte| start + byte)))
}

pub(crate) fn last_index_of(call: &mut Call) -> Returned {
    let (text, part) = (call.text(0)?, call.text(1)?);
    let start = byte_at(call, text, 2)?.unwrap_or(text.len());
    Ok(position(text, text[..text.floor_char_boundary(start + part.len())].rfind(part)))
}

pub(crate) fn char_at(call: &mut Call) -> Returned {
    let text = call.text(0)?;
    let rest = &text[byte_at(call, text, 1)?.unwrap_or(0)..];
    Ok(rest[..rest.ceil_char_boundary(1)].into())
}

pub(crate) fn substring(call: &mut Call) -> Returned {
    let text = call.text(0)?;
    call.budget.build(text.len())?;
    let (start, end) = (byte_at(call, text, 1)?, byte_at(call, text, 2)?);
    let part = text.get(start.unwrap_or(0)..end.unwrap_or(text.len()));
    part.map(Value::from).ok_or_else(|| call.needs("an end that is not before the start", 2))
}

pub(crate) fn replace(call: &mut Call) -> Returned {
    let (text, old, new) = (call.text(0)?, call.text(1)?, call.text(2)?);
    let count = text.matches(old).take(limit(call, 3)?).count();
    call.budget.spend(count)?;
    call.budget.build(count.saturating_mul(new.len()).saturating_add(text.len()))?;
    Ok(text.replacen(old, new, count).into())
}

pub(crate) fn split(call: &mut Call) -> Returned {
    let (text, separator) = (call.text(0)?, call.text(1)?);
    // An empty separator also matches at both ends, and those empty pieces are dropped.
    let count = limit(call, 2)?.saturating_add(separator.is_empty().into());
    let pieces = text.splitn(count, separator);
    let pieces = pieces.skip(separator.is_empty().into());
    let pieces = pieces.filter(|piece| !separator.is_empty() || !piece.is_empty());
    call.budget.build(text.len())?;
    call.budget.build_elements(pieces.clone().count())?;
    Ok(pieces.collect())
}

pub(crate) fn join(call: &mut Call) -> Returned {
    let list = call.list(0)?;
    let separator = if call.arguments.len() == 2 { call.text(1)? } else { "" };
    let mut pieces = Vec::with_capacity(list.len());
    for element in list.iter() {
        let piece = element.as_str().ok_or_else(|| needs("join", "strings to join", element))?;
        call.budget.build(piece.len() + separator.len())?;
        pieces.push(piece);
    }
    Ok(pieces.join(separator).into())
}

pub(crate) fn change(call: &mut Call, change: fn(&str) -> String) -> Returned {
    let text = call.text(0)?;
    call.budget.build(text.len())?;
    Ok(change(text).into())
}
