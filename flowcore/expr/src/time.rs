//! Reading, writing and taking apart timestamps and durations. Zones come from the built-in database.

use flowcore::{Failure, Number, Value};
use jiff::civil::DateTime;
use jiff::fmt::strtime::{BrokenDownTime, Config, PosixCustom};
use jiff::fmt::temporal::Pieces;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone, TimeZoneDatabase};
use jiff::{Timestamp, ZonedDateTime};

use crate::cache::Cache;
use crate::call::{Call, Returned};
use crate::error::shown;
use crate::special::{EPOCH, SECOND, Special, civil};

/// What it costs to read or write one time, or to find one zone.
const STEPS_PER_TIME: usize = 20;
/// A directive of five bytes can pad its field to 255.
const FORMAT_GROWTH: usize = 64;
pub(crate) const MINUTE: i128 = 60 * SECOND;
pub(crate) const HOUR: i128 = 60 * MINUTE;
const UNITS: [(&str, i128); 8] = [
    ("ns", 1),
    ("us", 1000),
    ("µs", 1000),
    ("ms", 1_000_000),
    ("s", SECOND),
    ("m", MINUTE),
    ("h", HOUR),
    ("d", 24 * HOUR),
];

thread_local!(static ZONES: Cache<TimeZone> = Cache::default());

/// Finds a zone by its IANA name or its offset.
pub(crate) fn zone(name: &str) -> Result<TimeZone, Failure> {
    let find = || {
        let named = || TimeZoneDatabase::bundled().get(name).ok().filter(|it| !it.is_unknown());
        fixed_zone(name).or_else(named).ok_or_else(|| {
            let name = shown(&name.into());
            Failure::new(format!("{name} is not a time zone such as 'Europe/Berlin' or '-05:00'"))
        })
    };
    ZONES.with(|zones| zones.get(name, find))
}

fn fixed_zone(name: &str) -> Option<TimeZone> {
    let (hours, minutes) = name.strip_prefix(['+', '-']).unwrap_or(name).split_once(':')?;
    let part = |text: &str, end| text.parse::<u8>().ok().filter(|n| text.len() <= 2 && *n < end);
    let seconds = i32::from(part(hours, 24)?) * 3600 + i32::from(part(minutes, 60)?) * 60;
    let offset = Offset::from_seconds(if name.starts_with('-') { -seconds } else { seconds });
    offset.ok().map(TimeZone::fixed)
}

fn zone_argument(call: &mut Call, index: usize) -> Result<TimeZone, Failure> {
    call.budget.spend(STEPS_PER_TIME)?;
    if index < call.arguments.len() { zone(call.text(index)?) } else { Ok(TimeZone::UTC) }
}

/// Returns the instant at which a zone's clocks show `time`. Where the clocks change, the offset
/// from before the change holds.
fn instant(time: DateTime, zone: &TimeZone) -> i128 {
    let offset = match zone.to_ambiguous_timestamp(time).offset() {
        AmbiguousOffset::Unambiguous { offset } => offset,
        AmbiguousOffset::Gap { before, .. } | AmbiguousOffset::Fold { before, .. } => before,
    };
    time.duration_since(EPOCH).as_nanos() - i128::from(offset.seconds()) * SECOND
}

/// Returns what a zone's clocks show at an instant, and their offset.
fn local(total: i128, zone: &TimeZone) -> Result<(DateTime, Offset), Failure> {
    let offset = zone.to_offset(exact(total).unwrap_or(Timestamp::MAX));
    let time = civil(total + i128::from(offset.seconds()) * SECOND);
    Ok((time.ok_or_else(|| Failure::new("in that zone the time is after the year 9999"))?, offset))
}

/// jiff's timestamps end a day before ours, which include the common placeholder 9999-12-31.
fn exact(total: i128) -> Option<Timestamp> {
    Timestamp::new((total / SECOND).try_into().ok()?, (total % SECOND) as i32).ok()
}

pub(crate) fn read_timestamp(text: &str) -> Result<i128, Failure> {
    let pieces = Pieces::parse(text.trim()).ok();
    let read = pieces.and_then(|pieces| {
        let zone = match pieces.to_numeric_offset() {
            Some(offset) => TimeZone::fixed(offset),
            None => pieces
                .to_time_zone_with(&TimeZoneDatabase::bundled())
                .ok()?
                .unwrap_or(TimeZone::UTC),
        };
        Some(instant(pieces.date().to_datetime(pieces.time().unwrap_or_default()), &zone))
    });
    read.ok_or_else(|| {
        Failure::new(format!(
            "{} is not a time such as '2026-03-29T14:30:00Z'; `parseTime` reads other forms",
            shown(&text.into())
        ))
    })
}

/// Reads the first argument: a timestamp, its text, or seconds since 1970.
fn time_argument(call: &mut Call) -> Result<i128, Failure> {
    let value = &call.arguments[0];
    match (Special::of(value), value.as_number()) {
        (Some(Special::Timestamp(total)), _) => Ok(total),
        (_, Some(seconds)) => {
            let total = match seconds {
                Number::Int(n) => n * SECOND,
                // A float of today's size holds no finer digits than microseconds.
                Number::Float(n) => {
                    i128::from(n as i64) * SECOND + (n.fract() * 1e6).round() as i128 * 1000
                }
            };
            let in_range = Special::Timestamp(total).to_value().map(|_| total);
            in_range.map_err(|_| call.needs("seconds since 1970, within the years 1 to 9999", 0))
        }
        _ if value.as_str().is_some() => {
            call.budget.spend(STEPS_PER_TIME)?;
            read_timestamp(call.text(0)?)
        }
        _ => Err(call.needs("a timestamp, the text of one, or seconds since 1970", 0)),
    }
}

pub(crate) fn timestamp(call: &mut Call) -> Returned {
    let total = time_argument(call)?;
    call.budget.special(Special::Timestamp(total))
}

pub(crate) fn read_duration(text: &str) -> Result<i128, Failure> {
    let trimmed = text.trim();
    let total = match trimmed.strip_prefix(['+', '-']).unwrap_or(trimmed) {
        "0" => Some(0),
        terms => sum_terms(terms),
    };
    total.map(|total| if trimmed.starts_with('-') { -total } else { total }).ok_or_else(|| {
        let text = shown(&text.into());
        Failure::new(format!("{text} is not a duration such as '90s', '1.5h' or '2d12h'"))
    })
}

/// Adds up one or more terms such as `1.5h`.
fn sum_terms(mut rest: &str) -> Option<i128> {
    let in_number = |c: char| c.is_ascii_digit() || c == '.';
    let mut total = 0_i128;
    loop {
        let (number, tail) = rest.split_at(rest.find(|c| !in_number(c))?);
        let (unit, tail) = tail.split_at(tail.find(in_number).unwrap_or(tail.len()));
        let (_, unit) = UNITS.iter().find(|(name, _)| *name == unit)?;
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        if fraction.contains('.') {
            return None;
        }
        let fraction = &fraction[..fraction.len().min(15)];
        let digits: i128 = [whole, fraction].concat().parse().ok()?;
        total =
            total.checked_add(digits.checked_mul(*unit)? / 10_i128.pow(fraction.len() as u32))?;
        rest = tail;
        if rest.is_empty() {
            return Some(total);
        }
    }
}

pub(crate) fn duration(call: &mut Call) -> Returned {
    let total = match (Special::of(&call.arguments[0]), &call.arguments[0]) {
        (Some(Special::Duration(total)), _) => total,
        (_, Value::String(text)) => {
            call.budget.spend(text.len())?;
            read_duration(text)?
        }
        _ => return Err(call.needs("a text such as '90s'", 0)),
    };
    call.budget.special(Special::Duration(total))
}

pub(crate) fn parse_time(call: &mut Call) -> Returned {
    let (text, format, default_zone) = (call.text(0)?, call.text(1)?, zone_argument(call, 2)?);
    call.budget.spend(format.len())?;
    let refuse = |cause: jiff::Error| {
        let (text, format) = (shown(&call.arguments[0]), shown(&call.arguments[1]));
        Failure::new(format!("cannot read {text} as the time {format}: {:.300}", cause.to_string()))
    };
    let mut fields = read_fields(text.trim(), format.trim()).map_err(refuse)?;
    let total = if let Some(time) = fields.timestamp() {
        time.as_nanosecond()
    } else {
        let has_week = fields.sunday_based_week().or(fields.monday_based_week()).is_some();
        let has_day = fields.day().is_some() || fields.day_of_year().is_some();
        if !has_day && !has_week && fields.iso_week().is_none() {
            fields.set_month(fields.month().or(Some(1))).map_err(refuse)?;
            fields.set_day(Some(1)).map_err(refuse)?;
        }
        let zone = match (fields.offset(), fields.iana_time_zone()) {
            (Some(offset), _) => TimeZone::fixed(offset),
            (_, Some(name)) => zone(name)?,
            _ => default_zone,
        };
        instant(fields.to_datetime().map_err(refuse)?, &zone)
    };
    call.budget.special(Special::Timestamp(total))
}

/// As in C and Python, `%z` also reads an offset with a colon, and `Z`.
fn read_fields(text: &str, format: &str) -> Result<BrokenDownTime, jiff::Error> {
    BrokenDownTime::parse(format, text).or_else(|error| {
        if !format.contains("%z") {
            return Err(error);
        }
        BrokenDownTime::parse(format.replace("%z", "%:z"), text).or_else(|_| {
            let mut fields =
                BrokenDownTime::parse(format.replace("%z", "Z"), text).or(Err(error))?;
            fields.set_offset(Some(Offset::UTC));
            Ok(fields)
        })
    })
}

pub(crate) fn write_time(total: i128, format: &str, zone: TimeZone) -> Result<String, Failure> {
    let fields = match exact(total) {
        Some(time) => BrokenDownTime::from(&ZonedDateTime::new(time, zone)),
        None => {
            let (time, offset) = local(total, &zone)?;
            let mut fields = BrokenDownTime::from(time);
            fields.set_offset(Some(offset));
            fields
        }
    };
    fields.to_string_with_config(&Config::new().custom(PosixCustom::new()), format).map_err(
        |cause| Failure::new(format!("cannot write a time as {}: {cause}", shown(&format.into()))),
    )
}

pub(crate) fn format_time(call: &mut Call) -> Returned {
    let (total, format, zone) = (time_argument(call)?, call.text(1)?, zone_argument(call, 2)?);
    call.budget.spend(format.len())?;
    call.budget.build(format.len().saturating_mul(FORMAT_GROWTH))?;
    write_time(total, format, zone).map(Value::from)
}

/// Gives a part of a timestamp, in the zone of the second argument.
pub(crate) fn date_part(call: &mut Call, part: fn(DateTime) -> i32) -> Returned {
    let (time, _) = local(time_argument(call)?, &zone_argument(call, 1)?)?;
    Ok(part(time).into())
}

/// Gives a part of a timestamp, or what `measure` makes of a duration's nanoseconds.
pub(crate) fn clock_part(
    call: &mut Call,
    part: fn(DateTime) -> i32,
    measure: fn(i128) -> i128,
) -> Returned {
    match Special::of(&call.arguments[0]) {
        Some(Special::Duration(total)) if call.arguments.len() == 1 => {
            call.integer(Some(measure(total)))
        }
        _ => date_part(call, part),
    }
}
