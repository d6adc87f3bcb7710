//! Finds the private parts of a text.

use std::net::Ipv6Addr;
use std::ops::Range;
use std::sync::LazyLock;

use regex::{Captures, Regex};

/// The bytes of a private part, and the kind of its placeholder.
pub(super) struct Found(pub Range<usize>, pub &'static str);

/// A secret that is shorter than this is hidden only where it is a whole word.
const MIN_BYTES_INSIDE_WORDS: usize = 4;
/// The endings of host names, beside those of two letters.
const DOMAINS: &str = "com org net edu gov mil int info biz dev app cloud online site tech xyz \
    shop blog arpa onion local localdomain localhost internal intranet lan corp svc consul test \
    example invalid";
/// The endings of two letters that far more often end the name of a file or of a field.
const NOT_DOMAINS: &str = "cs db go gz hs id js kt md py rb rs sh so ts xz";

macro_rules! patterns {
    ($($visibility:vis $name:ident = $pattern:expr;)*) => {$(
        $visibility static $name: LazyLock<Regex> =
            LazyLock::new(|| Regex::new($pattern).expect("the pattern is valid"));
    )*};
}

// The ranges beyond ASCII are the Latin, Greek and Cyrillic letters. Scripts that have no spaces are
// left out, or an address would take its whole sentence along.
patterns! {
    pub(super) PLACEHOLDER = r"\[[A-Z]+_[0-9]+\]";
    EMAIL = r"(?x) [0-9A-Za-z_À-ԯ] [0-9A-Za-z_À-ԯ.%+'-]* (?:@|%40)
        (?:[0-9A-Za-zÀ-ԯ-]+\.)+ [A-Za-zÀ-ԯ] [0-9A-Za-zÀ-ԯ-]+";
    URL = r#"[A-Za-z]+://(?:([^ \t\r\n/?\#"<>]+)@)?([0-9A-Za-z_À-ԯ-]+(?:\.[0-9A-Za-z_À-ԯ-]+)*)?"#;
    DOTTED_NAME = r"[0-9A-Za-zÀ-ԯ][0-9A-Za-z_À-ԯ-]*(?:\.[0-9A-Za-z_À-ԯ-]+)+";
    DOTTED_NUMBERS = r"[0-9]+(?:\.[0-9]+){3,}";
    WITH_COLONS = r"[0-9A-Za-z]*(?::[0-9A-Za-z.]*){2,}";
    DIGIT_GROUPS = r"[0-9]+(?:[ \u{a0}-][0-9]+)*";
    DIGITS = r"[0-9]+";
    UNICODE_ESCAPE = r"\\u([0-9A-Fa-f]{4})";
    MASK = r"\*\*\*[0-9A-Za-z_]+\*\*\*";
}

/// Lists the private parts in order. Those that overlap are joined, so that no piece is left over.
pub(super) fn all(text: &str, rules: &super::Rules, words: &[String]) -> Vec<Found> {
    let mut found = Vec::new();
    let mut add = |kind, ranges: &mut dyn Iterator<Item = Range<usize>>| {
        found.extend(ranges.filter(|it| !it.is_empty()).map(|range| Found(range, kind)));
    };
    // In JSON text, the letter of an escape is no part of the word after it.
    let plain = ["\\\\", "\\n", "\\r", "\\t"]
        .iter()
        .fold(text.into(), |text: String, escape| text.replace(escape, "\0\0"));
    let plain = UNICODE_ESCAPE.replace_all(&plain, |escape: &Captures| stand_in(&escape[1]));
    for secret in &rules.secrets {
        add("SECRET", &mut occurrences(text, secret, secret.len() < MIN_BYTES_INSIDE_WORDS));
    }
    // A replay has a mask where the recorded run had a secret, and must make the same request.
    add("SECRET", &mut matches(&MASK, text));
    for pattern in &rules.patterns {
        add("PRIVATE", &mut matches(pattern, text).chain(matches(pattern, &plain)));
    }
    add("LITERAL", &mut matches(&PLACEHOLDER, text));
    let urls = Vec::from_iter(URL.captures_iter(&plain));
    // A password stays within its URL, where a trace knows to mask it.
    let with_logins = urls.iter().filter(|url| url.get(1).is_some());
    add("SECRET", &mut with_logins.map(|url| url.get_match().range()));
    add("EMAIL", &mut matches(&EMAIL, &plain));
    add("IP", &mut parts(&DOTTED_NUMBERS, &plain, ipv4));
    add("IP", &mut parts(&WITH_COLONS, &plain, ipv6));
    let hosts = urls.iter().filter_map(|url| Some(url.get(2)?.range()));
    add("HOST", &mut hosts.chain(parts(&DOTTED_NAME, &plain, host)));
    add("CARD", &mut matches(&DIGIT_GROUPS, &plain).flat_map(|run| cards(&plain, run)));
    for word in words {
        add("PRIVATE", &mut occurrences(text, word, true));
    }
    found.sort_by_key(|Found(range, _)| (range.start, std::cmp::Reverse(range.end)));
    found.dedup_by(|Found(next, _), Found(kept, _)| {
        let overlaps = next.start < kept.end;
        if overlaps {
            kept.end = kept.end.max(next.end);
        }
        overlaps
    });
    found
}

/// Gives six bytes that play the part in an address that the character with this code does.
fn stand_in(code: &str) -> &'static str {
    match u32::from_str_radix(code, 16).ok().and_then(char::from_u32) {
        Some('@') => "aaaaa@",
        Some('+' | '\'' | 'À'..='ԯ') => "aaaaaa",
        Some(other) if other.is_ascii_alphanumeric() => "aaaaaa",
        _ => "\0\0\0\0\0\0",
    }
}

fn matches(pattern: &Regex, text: &str) -> impl Iterator<Item = Range<usize>> {
    pattern.find_iter(text).map(|found| found.range())
}

/// The part of each match that `narrow` picks.
fn parts(
    pattern: &Regex,
    text: &str,
    narrow: fn(&str) -> Option<Range<usize>>,
) -> impl Iterator<Item = Range<usize>> {
    pattern.find_iter(text).filter_map(move |found| {
        narrow(found.as_str()).map(|part| found.start() + part.start..found.start() + part.end)
    })
}

fn occurrences(text: &str, sought: &str, as_a_word: bool) -> impl Iterator<Item = Range<usize>> {
    let is_a_word = |range: &Range<usize>| {
        !text[..range.start].ends_with(char::is_alphanumeric)
            && !text[range.end..].starts_with(char::is_alphanumeric)
    };
    let ranges = text.match_indices(sought).map(|(at, found)| at..at + found.len());
    ranges.filter(move |range| !as_a_word || is_a_word(range))
}

/// Takes a fifth number along, as some tools write a port so.
fn ipv4(numbers: &str) -> Option<Range<usize>> {
    let is_a_byte = |number: &str| number.len() <= 3 && number.parse::<u8>().is_ok();
    numbers.split('.').take(4).all(is_a_byte).then_some(0..numbers.len())
}

/// The address may follow a label and a colon, and a port or a full stop may follow it.
fn ipv6(word: &str) -> Option<Range<usize>> {
    let starts = [0, word.find(':')? + 1];
    let ends = [word.trim_end_matches('.').len(), word.rfind(':')?];
    let mut ranges = starts.into_iter().flat_map(|start| ends.map(|end| start..end));
    ranges.find(|range| {
        word.get(range.clone()).is_some_and(|address| {
            address.contains(|c: char| c.is_ascii_digit()) && address.parse::<Ipv6Addr>().is_ok()
        })
    })
}

/// The name up to its last label that can end a host's name.
fn host(name: &str) -> Option<Range<usize>> {
    let is_among =
        |list: &str, label: &str| list.split(' ').any(|it| it.eq_ignore_ascii_case(label));
    let ends_a_host = |label: &str| match label.len() {
        2 => label.bytes().all(|it| it.is_ascii_alphabetic()) && !is_among(NOT_DOMAINS, label),
        _ => is_among(DOMAINS, label),
    };
    let mut rest = name.trim_end_matches(['-', '_']);
    while let Some((head, label)) = rest.rsplit_once('.') {
        if name.starts_with("www.") || ends_a_host(label) {
            return Some(0..rest.len());
        }
        rest = head;
    }
    None
}

/// Finds each row of whole groups that has the length, first digit and check digit of a card.
fn cards(text: &str, run: Range<usize>) -> Vec<Range<usize>> {
    let is_a_fraction = text[..run.start]
        .strip_suffix('.')
        .is_some_and(|before| before.ends_with(|c: char| c.is_ascii_digit()));
    let groups = matches(&DIGITS, &text[run.clone()]).skip(is_a_fraction.into());
    let groups = Vec::from_iter(groups.map(|it| run.start + it.start..run.start + it.end));
    let mut found = Vec::new();
    for (place, first) in groups.iter().enumerate().filter(|(_, first)| first.len() >= 4) {
        let mut digits = Vec::new();
        for group in groups[place..].iter().take(6) {
            digits.extend(text[group.clone()].bytes().take(20).map(|it| u32::from(it - b'0')));
            if (13..=19).contains(&digits.len()) && (2..=6).contains(&digits[0]) && luhn(&digits) {
                found.push(first.start..group.end);
            }
        }
    }
    found
}

fn luhn(digits: &[u32]) -> bool {
    let weighed = |(place, digit): (usize, &u32)| match place % 2 {
        0 => *digit,
        _ => digit * 2 % 10 + digit / 5,
    };
    digits.iter().rev().enumerate().map(weighed).sum::<u32>().is_multiple_of(10)
}
