//! When a schedule fires. It is here because this crate holds the time zones.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use croner::Cron;
use croner::errors::CronError;
use croner::parser::{CronParser, FixedTimeRule, Year};
use flowcore::service::Times;
use jiff::{Timestamp, ZonedDateTime};

/// Returns the first time after `after` at which a schedule fires, or `None` if it never does. The
/// error says what is wrong with the schedule.
///
/// A pattern that names its times of day fires each of them once on the days when clocks change: a
/// repeated time the first time round, and a skipped one when the clocks have jumped. A pattern with
/// a `*` or a `/` in its time of day is an interval, and keeps its pace through both changes.
pub fn next_after(times: &Times, after: SystemTime) -> Result<Option<SystemTime>, String> {
    let after = after.duration_since(UNIX_EPOCH).unwrap_or_default();
    let next = match times {
        Times::Every(0) => return Err("the interval must be longer than zero".into()),
        Times::Every(micros) => {
            let interval = u128::from(*micros);
            let next = (after.as_micros() / interval + 1) * interval;
            next.try_into().ok().map(Duration::from_micros)
        }
        Times::Cron { pattern, zone } => {
            let (cron, zone) =
                (parse(pattern)?, crate::time::zone(zone).map_err(|it| it.to_string())?);
            let second = after.as_secs().try_into().ok().and_then(|it| Timestamp::new(it, 0).ok());
            let Some(second) = second else { return Ok(None) };
            // The search fails only when it runs out of years.
            let next = cron.find_next_occurrence(&ZonedDateTime::new(second, zone), false).ok();
            next.and_then(|it| it.timestamp().as_second().try_into().ok()).map(Duration::from_secs)
        }
    };
    Ok(next.and_then(|next| UNIX_EPOCH.checked_add(next)))
}

fn parse(pattern: &str) -> Result<Cron, String> {
    let parser =
        CronParser::builder().year(Year::Disallowed).fixed_time_rule(FixedTimeRule::NoWildcard);
    parser.build().parse(pattern).map_err(|error| {
        let cause = match error {
            CronError::InvalidPattern(cause)
            | CronError::IllegalCharacters(cause)
            | CronError::ComponentError(cause) => cause,
            other => other.to_string(),
        };
        let cause = cause.trim_end_matches('.');
        format!("{pattern:?} is not a cron pattern such as \"30 2 * * *\" ({cause})")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time(text: &str) -> SystemTime {
        UNIX_EPOCH + text.parse::<Timestamp>().unwrap().as_duration().unsigned_abs()
    }

    fn in_oslo(pattern: &str) -> Times {
        Times::Cron { pattern: pattern.into(), zone: "Europe/Oslo".into() }
    }

    fn fired(times: &Times, from: &str, until: &str) -> Vec<SystemTime> {
        let next = |after: &SystemTime| next_after(times, *after).unwrap();
        let all = std::iter::successors(next(&time(from)), next);
        all.take_while(|it| *it <= time(until)).take(10_000).collect()
    }

    /// In 2026, Oslo's clocks change at 01:00 UTC on these days.
    const SPRING: [&str; 2] = ["2026-03-28T22:00:00Z", "2026-03-29T22:00:00Z"];
    const AUTUMN: [&str; 2] = ["2026-10-24T22:00:00Z", "2026-10-25T22:00:00Z"];

    #[test]
    fn a_time_of_day_fires_once_when_the_clocks_change() {
        let nightly = in_oslo("30 2 * * *");
        assert_eq!(fired(&nightly, SPRING[0], SPRING[1]), [time("2026-03-29T01:00:00Z")]);
        assert_eq!(fired(&nightly, AUTUMN[0], AUTUMN[1]), [time("2026-10-25T00:30:00Z")]);
        // A service that starts in the repeated hour does not fire it again.
        for start in ["2026-10-25T00:30:00.5Z", "2026-10-25T01:00:00Z", "2026-10-25T01:29:59Z"] {
            assert_eq!(next_after(&nightly, time(start)), Ok(Some(time("2026-10-26T01:30:00Z"))));
        }
        for [from, until] in [SPRING, AUTUMN] {
            assert_eq!(fired(&in_oslo("30 2,14 * * *"), from, until).len(), 2);
        }
    }

    #[test]
    fn an_interval_keeps_its_pace_when_the_clocks_change() {
        for [from, until] in [SPRING, AUTUMN] {
            for (pattern, seconds) in [("*/15 * * * * *", 15), ("0 * * * *", 3600)] {
                let steady = fired(&Times::Every(seconds * 1_000_000), from, until);
                assert_eq!(steady.len() as u64, 86_400 / seconds);
                assert!(fired(&in_oslo(pattern), from, until) == steady, "{pattern} from {from}");
            }
        }
    }

    #[test]
    fn a_wrong_schedule_is_told_from_one_that_never_fires() {
        let now = time(SPRING[0]);
        assert_eq!(next_after(&in_oslo("0 0 30 2 *"), now), Ok(None));
        for pattern in ["", "61 * * * *", "* * *", "é * * * *", "*/0 * * * *", "1é * * é é"] {
            assert!(next_after(&in_oslo(pattern), now).unwrap_err().contains("not a cron pattern"));
        }
        let nowhere = Times::Cron { pattern: "@daily".into(), zone: "Europe/Olso".into() };
        assert!(next_after(&nowhere, now).unwrap_err().contains("not a time zone"));
        assert!(next_after(&Times::Every(0), now).is_err());
    }
}
