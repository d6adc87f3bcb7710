//! The table of functions.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use flowcore::{Failure, Value};
use jiff::tz::TimeZone;

use crate::call::{Call, Returned, whole};
use crate::numbers::{self, Rounding};
use crate::special::{SECOND, as_map};
use crate::{convert, encoding, format, lists, optional, strings, time};

#[derive(Debug)]
pub(crate) struct Function {
    pub(crate) name: &'static str,
    pub(crate) usage: &'static str,
    /// The value before the dot counts as one.
    pub(crate) arguments: RangeInclusive<usize>,
    pub(crate) run: fn(&mut Call) -> Returned,
    pub(crate) gives: Gives,
    /// Checks a constant string at this position among the arguments, before any evaluation.
    pub(crate) check: fn(usize, &str) -> Result<(), Failure>,
    /// How the function makes an integer of its only argument, if it does.
    pub(crate) rounding: Option<Rounding>,
}

/// What is known of a function's result.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Gives {
    /// It is never a map.
    NoMap,
    /// It is a timestamp or a duration.
    Time,
    Optional,
    /// It may be of any kind, but the optionals among the arguments are opened.
    Content,
    Anything,
}

impl Function {
    const fn giving(self, gives: Gives) -> Function {
        Function { gives, ..self }
    }

    const fn checking(self, check: fn(usize, &str) -> Result<(), Failure>) -> Function {
        Function { check, ..self }
    }

    const fn rounding(self, rounding: Rounding) -> Function {
        Function { rounding: Some(rounding), ..self }
    }
}

const fn function(
    name: &'static str,
    usage: &'static str,
    arguments: RangeInclusive<usize>,
    run: fn(&mut Call) -> Returned,
) -> Function {
    Function {
        name,
        usage,
        arguments,
        run,
        gives: Gives::NoMap,
        check: |_, _| Ok(()),
        rounding: None,
    }
}

/// Describes a function that takes a time apart, in an optional zone.
const fn getter(
    name: &'static str,
    usage: &'static str,
    run: fn(&mut Call) -> Returned,
) -> Function {
    function(name, usage, 1..=2, run)
        .checking(|index, text| if index == 1 { time::zone(text).map(drop) } else { Ok(()) })
}

pub(crate) static NEGATE: Function = function("-", "-number", 1..=1, numbers::negate);
pub(crate) static SELECT: Function =
    function("?", "value.?field", 2..=2, optional::select).giving(Gives::Optional);
pub(crate) static WRAP: Function =
    function("?", "?optional", 1..=1, optional::of).giving(Gives::Optional);
pub(crate) static UNWRAP: Function =
    function("?", "?optional", 1..=1, optional::unwrap).giving(Gives::Content);

static FUNCTIONS: &[Function] = &[
    function("size", "size(value)", 1..=1, size),
    function("type", "type(value)", 1..=1, convert::type_of),
    function("int", "int(value)", 1..=1, convert::int).rounding(Rounding::TowardZero),
    function("uint", "uint(value)", 1..=1, convert::uint).rounding(Rounding::TowardZero),
    function("double", "double(value)", 1..=1, convert::double),
    function("string", "string(value)", 1..=1, convert::string),
    function("bool", "bool(value)", 1..=1, convert::boolean),
    function("contains", "text.contains(part)", 2..=2, strings::contains),
    function("startsWith", "text.startsWith(part)", 2..=2, strings::starts_with),
    function("endsWith", "text.endsWith(part)", 2..=2, strings::ends_with),
    function("matches", "text.matches(pattern)", 2..=2, strings::matches),
    function("indexOf", "text.indexOf(part[, start])", 2..=3, strings::index_of),
    function("substring", "text.substring(start[, end])", 2..=3, strings::substring),
    function("replace", "text.replace(old, new[, count])", 3..=4, strings::replace),
    function("split", "text.split(separator[, count])", 2..=3, strings::split),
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
    function("abs", "abs(number)", 1..=1, numbers::abs),
    function("floor", "floor(number)", 1..=1, |call| whole(call, f64::floor))
        .rounding(Rounding::Down),
    function("ceil", "ceil(number)", 1..=1, |call| whole(call, f64::ceil)).rounding(Rounding::Up),
    function("round", "round(number[, decimals])", 1..=2, numbers::round)
        .rounding(Rounding::Nearest),
    function("sqrt", "sqrt(number)", 1..=1, |call| call.finite(call.float(0)?.sqrt())),
    function("pow", "pow(base, exponent)", 2..=2, numbers::pow),
    function("min", "min(a, b, …)` or `min(list)", 1..=usize::MAX, |c| {
        numbers::extreme(c, Ordering::Less)
    })
    .giving(Gives::Anything),
    function("max", "max(a, b, …)` or `max(list)", 1..=usize::MAX, |c| {
        numbers::extreme(c, Ordering::Greater)
    })
    .giving(Gives::Anything),
    function("sum", "sum(list)", 1..=1, numbers::sum),
    function("charAt", "text.charAt(position)", 2..=2, strings::char_at),
    function("lastIndexOf", "text.lastIndexOf(part[, start])", 2..=3, strings::last_index_of),
    function("format", "text.format(list)", 2..=2, format::format),
    function("strings.quote", "strings.quote(text)", 1..=1, format::quote),
    function("trunc", "trunc(number)", 1..=1, |call| whole(call, f64::trunc))
        .rounding(Rounding::TowardZero),
    function("sign", "sign(number)", 1..=1, numbers::sign),
    function("math.least", "math.least(a, b, …)", 1..=usize::MAX, |call| {
        numbers::extreme_number(call, Ordering::Less)
    })
    .giving(Gives::Anything),
    function("math.greatest", "math.greatest(a, b, …)", 1..=usize::MAX, |call| {
        numbers::extreme_number(call, Ordering::Greater)
    })
    .giving(Gives::Anything),
    // No value is infinite or NaN: what would make one fails.
    function("math.isFinite", "math.isFinite(number)", 1..=1, |c| c.number(0).map(|_| true.into())),
    function("math.isInf", "math.isInf(number)", 1..=1, |c| c.number(0).map(|_| false.into())),
    function("math.isNaN", "math.isNaN(number)", 1..=1, |c| c.number(0).map(|_| false.into())),
    function("math.bitAnd", "math.bitAnd(a, b)", 2..=2, |c| numbers::bitwise(c, |a, b| a & b)),
    function("math.bitOr", "math.bitOr(a, b)", 2..=2, |c| numbers::bitwise(c, |a, b| a | b)),
    function("math.bitXor", "math.bitXor(a, b)", 2..=2, |c| numbers::bitwise(c, |a, b| a ^ b)),
    function("math.bitNot", "math.bitNot(a)", 1..=1, |c| numbers::change_bits(c, |a, _| Some(!a))),
    function("math.bitShiftLeft", "math.bitShiftLeft(a, distance)", 2..=2, |call| {
        numbers::change_bits(call, u64::checked_shl)
    }),
    function("math.bitShiftRight", "math.bitShiftRight(a, distance)", 2..=2, |call| {
        numbers::change_bits(call, u64::checked_shr)
    }),
    function("sort", "list.sort()", 1..=1, lists::sort),
    function("slice", "list.slice(start, end)", 3..=3, lists::slice),
    function("reverse", "list.reverse()", 1..=1, lists::reverse),
    function("distinct", "list.distinct()", 1..=1, lists::distinct),
    function("flatten", "list.flatten([depth])", 1..=2, lists::flatten),
    function("lists.range", "lists.range(count)", 1..=1, lists::range),
    function("sets.contains", "sets.contains(list, sublist)", 2..=2, |call| {
        Ok((lists::overlap(call, 0, 1)?.1 == 0).into())
    }),
    function("sets.intersects", "sets.intersects(a, b)", 2..=2, |call| {
        Ok((lists::overlap(call, 0, 1)?.0 > 0).into())
    }),
    function("sets.equivalent", "sets.equivalent(a, b)", 2..=2, |call| {
        Ok((lists::overlap(call, 0, 1)?.1 + lists::overlap(call, 1, 0)?.1 == 0).into())
    }),
    function("first", "list.first()", 1..=1, |call| optional::end(call, <[Value]>::first))
        .giving(Gives::Optional),
    function("last", "list.last()", 1..=1, |call| optional::end(call, <[Value]>::last))
        .giving(Gives::Optional),
    function("optional.of", "optional.of(value)", 1..=1, optional::of).giving(Gives::Optional),
    function("optional.none", "optional.none()", 0..=0, optional::of).giving(Gives::Optional),
    function(
        "optional.ofNonZeroValue",
        "optional.ofNonZeroValue(value)",
        1..=1,
        optional::of_non_zero,
    )
    .giving(Gives::Optional),
    function("optional.unwrap", "optional.unwrap(list)", 1..=1, optional::unwrap)
        .giving(Gives::Content),
    function("unwrapOpt", "list.unwrapOpt()", 1..=1, optional::unwrap).giving(Gives::Content),
    function("hasValue", "a.?b.hasValue()", 1..=1, optional::has_value).giving(Gives::Content),
    function("value", "a.?b.value()", 1..=1, optional::value).giving(Gives::Content),
    function("json.encode", "json.encode(value)", 1..=1, convert::json),
    function("json.decode", "json.decode(text)", 1..=1, encoding::json_decode)
        .giving(Gives::Anything),
    function("base64.encode", "base64.encode(text)", 1..=1, encoding::base64_encode),
    function("base64.decode", "base64.decode(text)", 1..=1, encoding::base64_decode),
    function("hex.encode", "hex.encode(text)", 1..=1, encoding::hex_encode),
    function("hex.decode", "hex.decode(text)", 1..=1, encoding::hex_decode),
    function("url.encode", "url.encode(text)", 1..=1, encoding::url_encode),
    function("url.decode", "url.decode(text)", 1..=1, encoding::url_decode),
    function("sha256", "sha256(text)", 1..=1, encoding::sha256),
    function("timestamp", "timestamp(text)", 1..=1, time::timestamp)
        .giving(Gives::Time)
        .checking(|_, text| time::read_timestamp(text).map(drop)),
    function("duration", "duration(text)", 1..=1, time::duration)
        .giving(Gives::Time)
        .checking(|_, text| time::read_duration(text).map(drop)),
    function("parseTime", "parseTime(text, format[, zone])", 2..=3, time::parse_time)
        .giving(Gives::Time)
        .checking(check_format_and_zone),
    function("formatTime", "formatTime(time, format[, zone])", 2..=3, time::format_time)
        .checking(check_format_and_zone),
    getter("getFullYear", "time.getFullYear([zone])", |call| {
        time::date_part(call, |time| time.year().into())
    }),
    getter("getMonth", "time.getMonth([zone])", |call| {
        time::date_part(call, |time| i32::from(time.month()) - 1)
    }),
    getter("getDate", "time.getDate([zone])", |call| {
        time::date_part(call, |time| time.day().into())
    }),
    getter("getDayOfMonth", "time.getDayOfMonth([zone])", |call| {
        time::date_part(call, |time| i32::from(time.day()) - 1)
    }),
    getter("getDayOfYear", "time.getDayOfYear([zone])", |call| {
        time::date_part(call, |time| i32::from(time.day_of_year()) - 1)
    }),
    getter("getDayOfWeek", "time.getDayOfWeek([zone])", |call| {
        time::date_part(call, |time| time.weekday().to_sunday_zero_offset().into())
    }),
    getter("getHours", "time.getHours([zone])", |call| {
        time::clock_part(call, |time| time.hour().into(), |total| total / time::HOUR)
    }),
    getter("getMinutes", "time.getMinutes([zone])", |call| {
        time::clock_part(call, |time| time.minute().into(), |total| total / time::MINUTE)
    }),
    getter("getSeconds", "time.getSeconds([zone])", |call| {
        time::clock_part(call, |time| time.second().into(), |total| total / SECOND)
    }),
    getter("getMilliseconds", "time.getMilliseconds([zone])", |call| {
        time::clock_part(call, |time| time.millisecond().into(), |total| total % SECOND / 1_000_000)
    }),
];

pub(crate) fn find(name: &str) -> Option<&'static Function> {
    FUNCTIONS.iter().find(|function| function.name == name)
}

/// Finds a function whose name lacks only its namespace.
pub(crate) fn find_unqualified(name: &str) -> Option<&'static Function> {
    FUNCTIONS.iter().find(|function| function.name.rsplit('.').next() == Some(name))
}

fn check_format_and_zone(index: usize, text: &str) -> Result<(), Failure> {
    match index {
        1 => time::write_time(0, text, TimeZone::UTC).map(drop),
        2 => time::zone(text).map(drop),
        _ => Ok(()),
    }
}

fn size(call: &mut Call) -> Returned {
    match &call.arguments[0] {
        Value::String(_) => Ok(call.text(0)?.chars().count().into()),
        Value::Array(array) => Ok(array.len().into()),
        value if let Some(map) = as_map(value) => Ok(map.len().into()),
        _ => Err(call.needs("a string, a list or a map", 0)),
    }
}
