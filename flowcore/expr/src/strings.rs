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

pub(crate) fn index_of(call: &mut Call) -> Returned {
    let text = call.text(0)?;
    Ok(text.find(call.text(1)?).map_or((-1).into(), |byte| text[..byte].chars().count().into()))
}

pub(crate) fn substring(call: &mut Call) -> Returned {
    let text = call.text(0)?;
    call.budget.build(text.len())?;
    let byte = |index: usize| -> Result<usize, Failure> {
        let Some(position) = call.arguments.get(index) else { return Ok(text.len()) };
        let mut starts = text.char_indices().map(|(byte, _)| byte).chain([text.len()]);
        let found = position.as_u64().and_then(|position| starts.nth(position.try_into().ok()?));
        let range = || format!("a position from 0 to {}", text.chars().count());
        found.ok_or_else(|| call.needs(&range(), index))
    };
    let part = text.get(byte(1)?..byte(2)?);
    part.map(Value::from).ok_or_else(|| call.needs("an end that is not before the start", 2))
}

pub(crate) fn replace(call: &mut Call) -> Returned {
    let (text, old, new) = (call.text(0)?, call.text(1)?, call.text(2)?);
    let count = text.matches(old).count();
    call.budget.spend(count)?;
    call.budget.build(count.saturating_mul(new.len()).saturating_add(text.len()))?;
    Ok(text.replace(old, new).into())
}

pub(crate) fn split(call: &mut Call) -> Returned {
    let (text, separator) = (call.text(0)?, call.text(1)?);
    let pieces = text.split(separator).filter(|piece| !separator.is_empty() || !piece.is_empty());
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
