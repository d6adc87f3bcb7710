//! Values that may be absent, and the lookups that give them.

use flowcore::{Failure, Number, Object, Value};

use crate::budget::{Budget, within_limits};
use crate::call::{Call, Returned};
use crate::error::needs;
use crate::special::{Special, as_map};

/// Returns the field of a map or the element of a list that `index` names.
#[inline]
pub(crate) fn lookup<'a>(whole: &'a Value, index: &Value) -> Option<&'a Value> {
    match (whole, index) {
        (Value::Array(array), _) => array.get(usize::try_from(index.as_u64()?).ok()?),
        (_, Value::String(name)) => as_map(whole)?.get(name),
        _ => as_map(whole)?.get(&index.to_key()?),
    }
}

/// Looks into a value, or into what an optional holds.
fn lookup_within<'a>(whole: &'a Value, index: &Value) -> Option<&'a Value> {
    lookup(held(whole).unwrap_or(whole), index)
}

/// Returns what a value holds, if it is an optional that is not empty.
#[inline]
pub(crate) fn held(value: &Value) -> Option<&Value> {
    match Special::of(value)? {
        Special::Optional(content) => content,
        _ => None,
    }
}

/// Continues a chain such as `a.?b.c`, if `whole` is an optional.
pub(crate) fn chain(whole: &Value, index: &Value, budget: &mut Budget) -> Option<Returned> {
    matches!(Special::of(whole), Some(Special::Optional(_)))
        .then(|| budget.special(Special::Optional(lookup_within(whole, index))))
}

/// Returns what an optional holds. `name` is the function that needs one.
pub(crate) fn content<'a>(name: &str, value: &'a Value) -> Result<Option<&'a Value>, Failure> {
    match Special::of(value) {
        Some(Special::Optional(content)) => Ok(content),
        _ => Err(needs(name, "an optional, such as `a.?b`", value)),
    }
}

pub(crate) fn select(call: &mut Call) -> Returned {
    call.budget.read(call.arguments[1].heap_bytes())?;
    call.budget.special(Special::Optional(lookup_within(&call.arguments[0], &call.arguments[1])))
}

/// Wraps the argument, or gives the empty optional if there is no argument.
pub(crate) fn of(call: &mut Call) -> Returned {
    call.budget.special(Special::Optional(call.arguments.first()))
}

pub(crate) fn of_non_zero(call: &mut Call) -> Returned {
    let value = &call.arguments[0];
    let is_zero = match value {
        Value::Null | Value::Bool(false) => true,
        _ if let Some(n) = value.as_number() => n == Number::Int(0),
        Value::String(text) => text.is_empty(),
        Value::Array(array) => array.is_empty(),
        Value::Object(object) => {
            object.is_empty() || matches!(Special::of(value), Some(Special::Duration(0)))
        }
        _ => false,
    };
    call.budget.special(Special::Optional(Some(value).filter(|_| !is_zero)))
}

pub(crate) fn has_value(call: &mut Call) -> Returned {
    Ok(content(call.name, &call.arguments[0])?.is_some().into())
}

pub(crate) fn value(call: &mut Call) -> Returned {
    let content = content(call.name, &call.arguments[0])?;
    content.cloned().ok_or_else(|| call.needs("an optional that has a value", 0))
}

/// Gives the first or the last element of a list as an optional.
pub(crate) fn end(call: &mut Call, pick: fn(&[Value]) -> Option<&Value>) -> Returned {
    let list = call.arguments[0].as_array().ok_or_else(|| call.needs("a list", 0))?;
    call.budget.special(Special::Optional(pick(list)))
}

/// Keeps the values that are present, of a list or a map of optionals.
pub(crate) fn unwrap(call: &mut Call) -> Returned {
    if let Some(map) = as_map(&call.arguments[0]) {
        call.budget.build_elements(2 * map.len() + 8)?;
        let mut present = Object::default();
        for (key, value) in map.iter() {
            call.budget.read(key.len())?;
            if let Some(value) = content(call.name, value)? {
                present.insert(key.clone(), value.clone());
            }
        }
        return within_limits(present);
    }
    let list = call.list(0)?;
    call.budget.build_elements(list.len() + 4)?;
    let present = list.iter().filter_map(|element| content(call.name, element).transpose());
    present.map(|element| element.cloned()).collect()
}
