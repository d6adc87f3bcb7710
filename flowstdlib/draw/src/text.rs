//! Users' text, made safe and measured.

use unicode_width::UnicodeWidthChar;

/// The most columns that one line of a label takes.
pub(crate) const COLUMNS: usize = 36;

/// Makes `text` safe in HTML and XML, as text and in a quoted attribute. Characters that XML
/// forbids become U+FFFD.
pub fn escape(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for letter in text.chars() {
        match letter {
            '&' => safe.push_str("&amp;"),
            '<' => safe.push_str("&lt;"),
            '>' => safe.push_str("&gt;"),
            '"' => safe.push_str("&quot;"),
            '\'' => safe.push_str("&#39;"),
            '\t' | '\n' | '\r' => safe.push(letter),
            '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}' => safe.push(char::REPLACEMENT_CHARACTER),
            _ => safe.push(letter),
        }
    }
    safe
}

/// `text` as one line of at most `limit` columns.
pub(crate) fn shorten(text: &str, limit: usize) -> String {
    let (mut line, mut used) = (String::new(), 0);
    for letter in text.chars() {
        let letter = match letter {
            _ if letter.is_whitespace() => ' ',
            // These would reverse the text that follows them.
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => char::REPLACEMENT_CHARACTER,
            _ if letter.is_control() => char::REPLACEMENT_CHARACTER,
            _ => letter,
        };
        line.push(letter);
        used += width(letter);
        if used > limit {
            while used >= limit {
                used -= line.pop().map_or(used, width);
            }
            line.push('…');
            break;
        }
    }
    line
}

pub(crate) fn label(text: &str) -> String {
    shorten(text, COLUMNS)
}

/// `text` as a few lines, which break at spaces.
pub(crate) fn wrap(mut text: &str) -> Vec<String> {
    const MAX_LINES: usize = 4;
    let mut lines = Vec::new();
    while !text.is_empty() {
        let mut used = 0;
        let is_past = |letter| {
            used += width(letter);
            used > COLUMNS
        };
        let end = match text.find(is_past).filter(|_| lines.len() + 1 < MAX_LINES) {
            Some(end) => {
                let space = text[..end].rfind(", ").map(|at| at + 1).or(text[..end].rfind(' '));
                space.filter(|at| *at > end / 5).unwrap_or(end)
            }
            None => text.len(),
        };
        lines.push(label(&text[..end]));
        text = text[end..].trim_start();
    }
    lines
}

pub(crate) fn columns(line: &str) -> i32 {
    line.chars().map(width).sum::<usize>() as i32
}

/// The width of a character. Even a combining mark counts, so that a line's length is bounded too.
fn width(letter: char) -> usize {
    letter.width().unwrap_or(1).max(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markup_and_forbidden_characters_are_replaced() {
        assert_eq!(escape("<a b='\"'>&\n"), "&lt;a b=&#39;&quot;&#39;&gt;&amp;\n");
        assert_eq!(escape("\0\x1b\u{ffff}é"), "\u{fffd}\u{fffd}\u{fffd}é");
    }

    #[test]
    fn a_long_text_breaks_after_commas_and_is_cut_at_last() {
        let text = "\"region\", totals = { sales = \"sum(price)\", orders = \"count()\" }";
        assert_eq!(
            wrap(text),
            ["\"region\",", "totals = { sales = \"sum(price)\",", "orders = \"count()\" }"]
        );
        let long = wrap(&"語".repeat(1000));
        assert!(long.len() == 4 && long[0] == "語".repeat(18) && long[3].ends_with('…'));
    }

    #[test]
    fn lines_are_cut_by_columns() {
        assert_eq!(shorten("a\nb c", 5), "a b c");
        assert_eq!(shorten("abcdef", 5), "abcd…");
        assert_eq!(shorten("日本語です", 6), "日本…");
        assert_eq!(columns("日本a"), 5);
    }
}
