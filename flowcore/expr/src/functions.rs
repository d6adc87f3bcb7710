//! The table of functions, and those on numbers and lists.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use flowcore::{Number, Value};

use crate::call::{Call, Returned, whole};
use crate::operators::{Operator, compare};
use crate::{convert, strings};

#[derive(Debug)]
pub(crate) struct Function {
    pub(crate) name: &'static str,
    pub(crate) usage: &'static str,
    /// The value before the dot counts as one.
    pub(crate) arguments: RangeInclusive<usize>,
    pub(crate) run: fn(&mut Call) -> Returned,
}

const fn function(
    name: &'static str,
    usage: &'static str,
    arguments: RangeInclusive<usize>,
    run: fn(&mut Call) -> Returned,
) -> Function {
    Function { name, usage, arguments, run }
}

pub(crate) static NEGATE: Function = function("-", "-number", 1..=1, negate);

static FUNCTIONS: &[Function] = &[
    function("size", "size(value)", 1..=1, size),
    function("type", "type(value)", 1..=1, convert::type_of),
    function("int", "int(value)", 1..=1, convert::int),
    function("uint", "uint(value)", 1..=1, convert::uint),
    function("double", "double(value)", 1..=1, convert::double),
    function("string", "string(value)", 1..=1, convert::string),
    function("bool", "bool(value)", 1..=1, convert::boolean),
    function("contains", "text.contains(part)", 2..=2, strings::contains),
    function("startsWith", "text.startsWith(part)", 2..=2, strings::starts_with),
    function("endsWith", "text.endsWith(part)", 2..=2, strings::ends_with),
    function("matches", "text.matches(pattern)", 2..=2, strings::matches),
    function("indexOf", "text.indexOf(part)", 2..=2, strings::index_of),
    function("substring", "text.substring(start[, end])", 2..=3, strings::substring),
    function("replace", "text.replace(old, new)", 3..=3, strings::replace),
    function("split", "text.split(separator)", 2..=2, strings::split),
    function("join", "list.join([separator])", 1..=2, strings::join),
    function("trim", "text.trim()", 1..=1, |call| strings::change(call, |s| s.trim().into())),
    function("lower", "text.lower()", 1..=1, |call| strings::change(call, str::to_lowercase)),
    function("upper", "text.upper()", 1..=1, |call| strings::change(call, str::to_uppercase)),
    function("lowerAscii", "text.lowerAscii()", 1..=1, |call| {
        strings::change(call, str::to_ascii_lowercase)
    }),
    function("upperAscii", "text.upperAscii()", 1..=1, |call| {
        strings::change(call, str::to_ascii_uppercase)
    }),
    function("abs", "abs(number)", 1..=1, abs),
    function("floor", "floor(number)", 1..=1, |call| whole(call, f64::floor)),
    function("ceil", "ceil(number)", 1..=1, |call| whole(call, f64::ceil)),
    function("round", "round(number[, decimals])", 1..=2, round),
    function("sqrt", "sqrt(number)", 1..=1, |call| call.finite(call.float(0)?.sqrt())),
    function("pow", "pow(base, exponent)", 2..=2, pow),
    function("min", "min(a, b, …)` or `min(list)", 1..=usize::MAX, |c| {
        extreme(c, Ordering::Less)
    }),
    function("max", "max(a, b, …)` or `max(list)", 1..=usize::MAX, |c| {
        extreme(c, Ordering::Greater)
    }),
    function("sum", "sum(list)", 1..=1, sum),
];

pub(crate) fn find(name: &str) -> Option<&'static Function> {
    FUNCTIONS.iter().find(|function| function.name == name)
}

fn size(call: &mut Call) -> Returned {
    match &call.arguments[0] {
        Value::String(_) => Ok(call.text(0)?.chars().count().into()),
        Value::Array(array) => Ok(array.len().into()),
        Value::Object(object) if !object.is_number() => Ok(object.len().into()),
        _ => Err(call.needs("a string, a list or a map", 0)),
    }
}

fn negate(call: &mut Call) -> Returned {
    match call.number(0)? {
        Number::Int(n) => call.integer(Some(-n)),
        Number::Float(n) => Ok((-n).into()),
    }
}

fn abs(call: &mut Call) -> Returned {
    match call.number(0)? {
        Number::Int(n) => call.integer(Some(n.abs())),
        Number::Float(n) => Ok(n.abs().into()),
    }
}

fn round(call: &mut Call) -> Returned {
    let Some(decimals) = call.arguments.get(1) else { return whole(call, f64::round) };
    let Some(decimals @ ..=15) = decimals.as_u64() else {
        return Err(call.needs("from 0 to 15 decimals", 1));
    };
    let scale = 10_u64.pow(decimals as u32) as f64;
    match call.number(0)? {
        // A larger float has no such decimals to lose.
        Number::Float(n) if (n * scale).abs() < (1_u64 << 52) as f64 => {
            Ok(((n * scale).round() / scale).into())
        }
        _ => Ok(call.arguments[0].clone()),
    }
}

fn pow(call: &mut Call) -> Returned {
    match (call.number(0)?, call.number(1)?) {
        (Number::Int(base), Number::Int(exponent @ 0..)) => {
            call.integer(exponent.try_into().ok().and_then(|exponent| base.checked_pow(exponent)))
        }
        (base, exponent) => call.finite(libm::pow(base.to_f64(), exponent.to_f64())),
    }
}

fn extreme(call: &mut Call, wanted: Ordering) -> Returned {
    let values: &[Value] = if call.arguments.len() == 1 { call.list(0)? } else { call.arguments };
    let (mut best, rest) = values.split_first().ok_or_else(|| call.needs("an element", 0))?;
    for value in rest {
        if compare(value, best, call.budget)? == wanted {
            best = value;
        }
    }
    Ok(best.clone())
}

fn sum(call: &mut Call) -> Returned {
    let list = call.list(0)?;
    list.iter().try_fold(0.into(), |total, value| Operator::Add.apply(&total, value, call.budget))
}
