//! Cuts a source into words, literals and marks, and leaves out its comments.

use flowcore::Value;

use crate::definition::Language;

#[derive(Clone, Copy)]
pub(super) struct Token<'a> {
    /// A word, a number, a whole string with its quotes, or one character.
    pub text: &'a str,
    pub offset: usize,
    /// How many brackets are around it. A bracket is not inside itself.
    pub depth: usize,
    /// Whether it is the first on its line.
    pub starts_line: bool,
}

impl Token<'_> {
    pub(super) fn is_word(&self) -> bool {
        self.text.starts_with(|first: char| is_in_word(first) && !first.is_ascii_digit())
    }
}

fn is_in_word(character: char) -> bool {
    character.is_alphanumeric() || "_$".contains(character)
}

pub(super) fn tokens(text: &str, language: Language) -> Vec<Token<'_>> {
    let (mut all, mut offset, mut depth, mut starts_line) = (Vec::<Token>::new(), 0, 0usize, true);
    while let Some(first) = text[offset..].chars().next() {
        let rest = &text[offset..];
        let skipped = match (first, language) {
            ('#', Language::Python) => Some(rest.find('\n').unwrap_or(rest.len())),
            // A backslash joins two lines of Python.
            ('\\', Language::Python) => {
                rest[..rest.floor_char_boundary(3)].find('\n').map(|at| at + 1)
            }
            (_, Language::Python) => None,
            _ if rest.starts_with("//") => Some(rest.find('\n').unwrap_or(rest.len())),
            _ if rest.starts_with("/*") => Some(block_comment(rest, language == Language::Rust)),
            _ => None,
        };
        if let Some(length) = skipped.or(first.is_whitespace().then(|| first.len_utf8())) {
            starts_line |= first == '\n';
            offset += length;
            continue;
        }
        let length =
            literal(rest, language, all.last()).unwrap_or_else(|| match is_in_word(first) {
                true => rest.find(|next| !is_in_word(next)).unwrap_or(rest.len()),
                false => first.len_utf8(),
            });
        depth = depth.saturating_sub(usize::from(")]}".contains(first)));
        all.push(Token { text: &rest[..length], offset, depth, starts_line });
        depth += usize::from("([{".contains(first));
        (offset, starts_line) = (offset + length, false);
    }
    all
}

fn block_comment(text: &str, may_nest: bool) -> usize {
    let (bytes, mut at, mut open) = (text.as_bytes(), 2, 1);
    while open > 0 && at < bytes.len() {
        (at, open) = match bytes[at..] {
            [b'*', b'/', ..] => (at + 2, open - 1),
            [b'/', b'*', ..] if may_nest => (at + 2, open + 1),
            _ => (at + 1, open),
        };
    }
    at
}

/// The length of the string or regular expression that `text` starts with, if it does.
fn literal(text: &str, language: Language, previous: Option<&Token>) -> Option<usize> {
    let first = text.as_bytes()[0];
    match (language, first) {
        (Language::Python, _) if text.starts_with("\"\"\"") || text.starts_with("'''") => {
            Some(quoted(text, 3, true))
        }
        (Language::Python | Language::JavaScript, b'"' | b'\'') => Some(quoted(text, 1, false)),
        (Language::JavaScript, b'`') => Some(template(text)),
        (Language::JavaScript, b'/') => {
            let is_operand = |it: &Token| {
                it.text.ends_with(|last| is_in_word(last) || ")]\"'`".contains(last))
                    && !["return", "typeof", "case", "in", "of", "else"].contains(&it.text)
            };
            if previous.is_some_and(is_operand) { None } else { regular_expression(text) }
        }
        (Language::Rust, b'"') => Some(quoted(text, 1, true)),
        // Otherwise it starts a lifetime.
        (Language::Rust, b'\'') => (text[1..].starts_with('\\')
            || text.chars().nth(2) == Some('\''))
        .then(|| quoted(text, 1, false)),
        (Language::Rust, b'r' | b'b') => {
            let after = text.strip_prefix('r').or(text.strip_prefix("br"))?;
            let inside = after.trim_start_matches('#').strip_prefix('"')?;
            let end = format!("\"{}", &after[..after.len() - inside.len() - 1]);
            Some(
                inside
                    .find(&end)
                    .map_or(text.len(), |at| text.len() - inside.len() + at + end.len()),
            )
        }
        _ => None,
    }
}

/// The length of a string that opens and closes with the first `quotes` bytes of `text`.
fn quoted(text: &str, quotes: usize, may_span_lines: bool) -> usize {
    let (bytes, mut at) = (text.as_bytes(), quotes);
    while at < bytes.len() && (may_span_lines || bytes[at] != b'\n') {
        if bytes[at..].starts_with(&bytes[..quotes]) {
            return at + quotes;
        }
        at += 1 + usize::from(bytes[at] == b'\\');
    }
    at.min(bytes.len())
}

fn template(text: &str) -> usize {
    // What is open, innermost last: a template's backquote, or a brace in code.
    let (bytes, mut at, mut open) = (text.as_bytes(), 1, vec![b'`']);
    while let (Some(inside), Some(byte)) = (open.last().copied(), bytes.get(at)) {
        match (inside, byte) {
            (_, b'\\') => at += 1,
            (b'`', b'`') | (b'{', b'}') => drop(open.pop()),
            (b'`', b'$') if bytes.get(at + 1) == Some(&b'{') => {
                open.push(b'{');
                at += 1;
            }
            (b'{', b'`' | b'{') => open.push(*byte),
            (b'{', b'"' | b'\'') => {
                // A quote that does not close on its line is in a regular expression.
                let length = quoted(&text[at..], 1, false);
                at += if bytes[at + length - 1] == *byte { length - 1 } else { 0 };
            }
            _ => {}
        }
        at += 1;
    }
    at.min(bytes.len())
}

fn regular_expression(text: &str) -> Option<usize> {
    let (bytes, mut at, mut is_in_class) = (text.as_bytes(), 1, false);
    loop {
        match bytes.get(at)? {
            b'\n' => return None,
            b'\\' => at += 1,
            b'[' => is_in_class = true,
            b']' => is_in_class = false,
            b'/' if !is_in_class => return Some(at + 1),
            _ => {}
        }
        at += 1;
    }
}

/// If `tokens` start with these texts, gives the rest.
pub(super) fn after<'t, 'a>(tokens: &'t [Token<'a>], texts: &[&str]) -> Option<&'t [Token<'a>]> {
    let (start, rest) = tokens.split_at_checked(texts.len())?;
    start.iter().map(|token| token.text).eq(texts.iter().copied()).then_some(rest)
}

/// Splits `tokens`, which start with a bracket, into what is inside it and what follows its end.
pub(super) fn bracketed<'t, 'a>(tokens: &'t [Token<'a>]) -> (&'t [Token<'a>], &'t [Token<'a>]) {
    let Some((open, rest)) = tokens.split_first() else { return (tokens, tokens) };
    let (inside, rest) = rest.split_at(rest.iter().take_while(|it| it.depth > open.depth).count());
    (inside, rest.get(1..).unwrap_or_default())
}

/// Splits `tokens` at each `mark` that is in no further bracket, and leaves out empty parts.
pub(super) fn split<'t, 'a>(
    tokens: &'t [Token<'a>],
    mark: &'t str,
) -> impl Iterator<Item = &'t [Token<'a>]> {
    let depth = tokens.first().map_or(0, |first| first.depth);
    tokens.split(move |it| it.depth == depth && it.text == mark).filter(|part| !part.is_empty())
}

/// Splits a parameter at its `=`, and works out its default if that is a plain constant.
pub(super) fn with_default<'t, 'a>(
    parameter: &'t [Token<'a>],
    words: [&str; 3],
) -> (&'t [Token<'a>], Option<Option<Value>>) {
    let Some(at) = parameter.iter().position(|it| it.text == "=" && it.depth == parameter[0].depth)
    else {
        return (parameter, None);
    };
    let json = parameter[at + 1..].iter().map(|token| {
        let quoted = token.text.strip_prefix('\'').and_then(|it| it.strip_suffix('\''));
        match (words.iter().position(|word| *word == token.text), quoted) {
            (Some(index), _) => ["null", "true", "false"][index].into(),
            (_, Some(inside)) if !inside.contains('"') => format!("\"{inside}\""),
            _ => token.text.to_owned(),
        }
    });
    (&parameter[..at], Some(Value::from_json(&String::from_iter(json)).ok()))
}
