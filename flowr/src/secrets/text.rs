//! Credentials inside text, such as a message that quotes a value and cuts it short.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::rules::{MASK, MIN_BYTES_INSIDE_TEXT, names_a_credential};

/// The character that ends a value which a message has shortened.
const CUT: char = '…';
const MAX_KEY_BYTES: usize = 64;

/// The bytes that are percent-encoded in a value that is put in a URL.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

/// Masks `secret` as it is and as JSON and URLs write it, and also the start of it before a cut.
pub(super) fn mask_known(text: String, secret: &str, stand_in: &str) -> String {
    if secret.len() < MIN_BYTES_INSIDE_TEXT {
        return if text == secret { stand_in.into() } else { text };
    }
    let quoted = flowcore::Value::from(secret).to_string();
    let escaped = Some(&quoted[1..quoted.len() - 1]).filter(|escaped| *escaped != secret);
    let encoded = utf8_percent_encode(secret, RESERVED).to_string();
    let encoded = Some(&*encoded).filter(|encoded| *encoded != secret);
    [secret].into_iter().chain(escaped).chain(encoded).fold(text, |text, form| {
        let text = text.replace(form, stand_in);
        text.split_inclusive(CUT).map(|piece| mask_start(piece, form)).collect()
    })
}

fn mask_start(piece: &str, secret: &str) -> String {
    let masked = piece.strip_suffix(CUT).and_then(|kept| {
        let lengths = (MIN_BYTES_INSIDE_TEXT..=secret.len().min(kept.len())).rev();
        let before =
            lengths.filter_map(|length| kept.strip_suffix(secret.get(..length)?)).next()?;
        Some(format!("{before}{MASK}{CUT}"))
    });
    masked.unwrap_or_else(|| piece.into())
}

/// Replaces parts of `text`. At each `sign`, `find` gets what is before and after it, and gives
/// the part of the latter to mask.
fn mask_after(
    text: &str,
    sign: &str,
    find: impl Fn(&str, &str) -> Option<std::ops::Range<usize>>,
) -> String {
    let (mut masked, mut rest) = (String::new(), text);
    while let Some((before, after)) = rest.split_once(sign) {
        masked.extend([before, sign]);
        rest = after;
        if let Some(secret) = find(before, after) {
            masked.extend([&after[..secret.start], MASK]);
            rest = &after[secret.end..];
        }
    }
    masked + rest
}

/// Masks the user and password in `https://user:password@host`.
pub(super) fn mask_urls(text: &str) -> String {
    mask_after(text, "://", |before, after| {
        let end = after.find(['/', '?', '#', ' ', '"', CUT]).unwrap_or(after.len());
        let is_cut_login = after[end..].starts_with(CUT) && after[..end].contains(':');
        let login = after[..end].rfind('@').or(is_cut_login.then_some(end))?;
        (before.ends_with("http") || before.ends_with("https")).then_some(0..login)
    })
}

/// Masks the string in `"authorization": "…"`, also where that JSON is itself inside a JSON string.
pub(super) fn mask_fields(text: &str) -> String {
    let backslashes = |text: &str| text.len() - text.trim_end_matches('\\').len();
    mask_after(text, "\":", |before, after| {
        let escapes = backslashes(before);
        let (key, escape) = before.split_at(before.len() - escapes);
        let key = &key[key.ceil_char_boundary(key.len().saturating_sub(MAX_KEY_BYTES))..];
        key.rsplit('"').next().filter(|key| names_a_credential(key))?;
        let value = after.trim_start_matches(' ').strip_prefix(escape)?.strip_prefix('"')?;
        // Each level of quoting doubles the backslashes, and adds one to a quote.
        let end = value.match_indices(['"', CUT]).find_map(|(at, sign)| match sign {
            "\"" => {
                (backslashes(&value[..at]) % (2 * escapes + 2) == escapes).then(|| at - escapes)
            }
            _ => Some(at),
        });
        let start = after.len() - value.len();
        Some(start..start + end.unwrap_or(value.len()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_field_is_masked_however_it_is_quoted_or_cut() {
        for (text, masked) in [
            (r#"in {"Cookie": "a\"b\\","n":"1"}"#, r#"in {"Cookie": "***","n":"1"}"#),
            (r#""{\"x-auth\":\"a\\\"b\",\"n\":1}""#, r#""{\"x-auth\":\"***\",\"n\":1}""#),
            (r#"{"authorization":"Bearer é…, and"#, r#"{"authorization":"***…, and"#),
            (r#"{"cookie":"open"#, r#"{"cookie":"***"#),
            (r#"{"cookie":1,"é":"x"}"#, r#"{"cookie":1,"é":"x"}"#),
        ] {
            assert_eq!(mask_fields(text), masked);
        }
    }

    #[test]
    fn a_login_is_masked_wherever_its_url_stands() {
        for (text, masked) in [
            (r#"["http://a:b@c/d","https://e@f"]"#, r#"["http://***@c/d","https://***@f"]"#),
            ("at http://bob:hunt…", "at http://***…"),
            ("http://host:80/a@b ftp://a@b", "http://host:80/a@b ftp://a@b"),
        ] {
            assert_eq!(mask_urls(text), masked);
        }
    }

    #[test]
    fn the_start_of_a_secret_is_masked_before_a_cut() {
        let mask = |text: &str| mask_known(text.into(), "hunté\"r2", "*K*");
        assert_eq!(mask(r#"hunté"r2 hunté\"r2 hunté\"… hunt… hun…"#), "*K* *K* ***… ***… hun…");
    }
}
