//! Times as the store keeps them.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use jiff::Timestamp;

/// Microseconds since 1970.
pub(super) type Time = i64;

pub(super) const SECOND: Time = 1_000_000;

pub(super) fn now() -> Time {
    from_system(SystemTime::now())
}

pub(super) fn micros(duration: Duration) -> Time {
    duration.as_micros().try_into().unwrap_or(Time::MAX)
}

pub(super) fn from_system(time: SystemTime) -> Time {
    time.duration_since(UNIX_EPOCH).map_or(0, micros)
}

pub(super) fn to_system(time: Time) -> SystemTime {
    UNIX_EPOCH + between(0, time)
}

/// Returns how long it is from one time to another, or zero if that is earlier.
pub(super) fn between(from: Time, to: Time) -> Duration {
    Duration::from_micros(to.saturating_sub(from).max(0) as u64)
}

/// Writes a time in RFC 3339. It always has six decimals, so that times sort as text.
pub(super) fn show(time: Time) -> String {
    format!("{:.6}", Timestamp::from_microsecond(time).unwrap_or(Timestamp::MAX))
}

pub(super) fn parse(text: &str) -> Option<Time> {
    text.parse().ok().map(Timestamp::as_microsecond)
}
