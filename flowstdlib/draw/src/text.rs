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
    fn lines_are_cut_by_columns() {
        assert_eq!(shorten("a\nb c", 5), "a b c");
        assert_eq!(shorten("abcdef", 5), "abcd…");
        assert_eq!(shorten("日本語です", 6), "日本…");
        assert_eq!(columns("日本a"), 5);
    }
}
