//! Sizes and durations as users write them: `4MiB`, `300ms`.

use std::time::Duration;

/// The units of size. This list and that of durations start with the units that values are shown
/// in, largest first.
const SIZES: &[(&str, u64)] = &[
    ("TiB", 1 << 40),
    ("GiB", 1 << 30),
    ("MiB", 1 << 20),
    ("KiB", 1 << 10),
    ("B", 1),
    ("TB", 1_000_000_000_000),
    ("GB", 1_000_000_000),
    ("MB", 1_000_000),
    ("KB", 1_000),
    ("G", 1 << 30),
    ("M", 1 << 20),
    ("K", 1 << 10),
    ("", 1),
];
const MICROSECONDS: &[(&str, u64)] = &[
    ("h", 3_600_000_000),
    ("min", 60_000_000),
    ("s", 1_000_000),
    ("ms", 1_000),
    ("us", 1),
    ("µs", 1),
    ("m", 60_000_000),
    ("d", 86_400_000_000),
];

/// Parses a number of bytes.
pub fn parse_size(text: &str) -> Result<u64, String> {
    parse(text, SIZES)
        .ok_or_else(|| format!("`{text}` is not a size, such as 512KiB, 4MiB or 1GiB"))
}

/// Parses a length of time.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    parse(text, MICROSECONDS)
        .map(Duration::from_micros)
        .ok_or_else(|| format!("`{text}` is not a duration, such as 300ms, 2s, 5min or 1h"))
}

/// Shows a size in the largest unit that gives it exactly.
pub fn show_size(bytes: u64) -> String {
    show(bytes, SIZES)
}

/// Shows a duration in the largest unit that gives it to the microsecond.
pub fn show_duration(duration: Duration) -> String {
    show(duration.as_micros().try_into().unwrap_or(u64::MAX), MICROSECONDS)
}

fn parse(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let text = text.trim();
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let count: f64 = text[..text.len() - unit.len()].parse().ok()?;
    let (_, scale) = units.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()))?;
    let total = (count * *scale as f64).round();
    (total < (1u64 << 53) as f64).then_some(total as u64)
}

fn show(total: u64, units: &[(&str, u64)]) -> String {
    let exact = |(_, scale): &&(&str, u64)| total.is_multiple_of(*scale) && total.max(1) >= *scale;
    let (name, scale) = units.iter().find(exact).unwrap_or(&("", 1));
    format!("{}{name}", total / scale)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_and_durations_round_trip() {
        assert_eq!(parse_size("1.5 mib").map(show_size).unwrap(), "1536KiB");
        assert_eq!(parse_size("1000").map(show_size).unwrap(), "1000B");
        assert_eq!(parse_duration("0.3s").map(show_duration).unwrap(), "300ms");
        assert_eq!(parse_duration("5m").map(show_duration).unwrap(), "5min");
    }

    #[test]
    fn nonsense_is_refused() {
        for text in ["", "MiB", "-1", "4 parsecs", "1e9", "99999999999TiB"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
        assert!(parse_duration("300").is_err());
    }
}
