//! Conversions between types.

use flowcore::{Number, Value};

use crate::call::{Call, Returned, whole};

pub(crate) const TYPE_NAMES: [&str; 7] =
    ["null_type", "bool", "int", "double", "string", "list", "map"];

/// JSON escapes a control character in this many bytes, and nothing else grows more.
const JSON_GROWTH: usize = 6;

pub(crate) fn type_of(call: &mut Call) -> Returned {
    let index = match call.arguments[0] {
        Value::Null => 0,
        Value::Bool(_) => 1,
        Value::Int(_) | Value::UInt(_) => 2,
        Value::Float(_) => 3,
        Value::String(_) => 4,
        Value::Array(_) => 5,
        Value::Object(ref object) if object.is_number() => 2,
        Value::Object(_) => 6,
    };
    Ok(TYPE_NAMES[index].into())
}

pub(crate) fn int(call: &mut Call) -> Returned {
    match call.arguments[0] {
        Value::String(_) => {
            let parsed = call.text(0)?.trim().parse().ok();
            call.integer(parsed)
        }
        _ => whole(call, f64::trunc),
    }
}

pub(crate) fn uint(call: &mut Call) -> Returned {
    let n = int(call)?;
    if n.as_u64().is_some() { Ok(n) } else { Err(call.needs("a number from 0 up", 0)) }
}

pub(crate) fn double(call: &mut Call) -> Returned {
    let n = match &call.arguments[0] {
        Value::String(_) => call.text(0)?.trim().parse().ok(),
        other => other.as_number().map(Number::to_f64),
    };
    let finite = n.filter(|n: &f64| n.is_finite());
    finite.map(Value::from).ok_or_else(|| call.needs("a number, or the text of one", 0))
}

pub(crate) fn string(call: &mut Call) -> Returned {
    let value = &call.arguments[0];
    if let Value::String(_) = value {
        return Ok(value.clone());
    }
    call.budget.build(value.heap_bytes().saturating_mul(JSON_GROWTH))?;
    Ok(value.to_string().into())
}

pub(crate) fn boolean(call: &mut Call) -> Returned {
    let value = &call.arguments[0];
    let flag = match value.as_str() {
        Some("true" | "True" | "TRUE" | "t" | "1") => Some(true),
        Some("false" | "False" | "FALSE" | "f" | "0") => Some(false),
        _ => value.as_bool(),
    };
    flag.map(Value::from).ok_or_else(|| call.needs("true or false, or the text of one", 0))
}
