//! Finds the words with which a source documents one of its functions.

use crate::definition::Language;

/// Returns a Python function's docstring, or else the comment just above the function.
pub(crate) fn documentation(source: &str, language: Language, function: &str) -> String {
    let lines = Vec::from_iter(source.lines());
    let declares = |line: &&str| {
        let words = Vec::from_iter(line.split(|c: char| !c.is_alphanumeric() && c != '_'));
        let is_named = |pair: &[&str]| {
            ["def", "fn", "function", "const", "let"].contains(&pair[0]) && pair[1] == function
        };
        line.starts_with(char::is_alphabetic) && words.windows(2).any(is_named)
    };
    let is_default =
        |line: &&str| ["export default", "module.exports"].iter().any(|it| line.starts_with(it));
    let Some(at) = lines.iter().position(declares).or_else(|| lines.iter().position(is_default))
    else {
        return String::new();
    };
    let inside = (language == Language::Python).then(|| docstring(&lines[at..])).flatten();
    let words = inside.unwrap_or_else(|| comment_above(&lines[..at]));
    Vec::from_iter(words.lines().map(str::trim)).join("\n").trim().into()
}

fn docstring(function: &[&str]) -> Option<String> {
    let ends_the_head =
        |line: &&str| line.split('#').next().is_some_and(|it| it.trim_end().ends_with(':'));
    let body = function[function.iter().position(ends_the_head)? + 1..].join("\n");
    let body = body.trim_start().trim_start_matches(['r', 'R']);
    let quotes = ["\"\"\"", "'''", "\"", "'"].into_iter().find(|it| body.starts_with(it))?;
    Some(body[quotes.len()..].split_once(quotes)?.0.into())
}

fn comment_above(lines: &[&str]) -> String {
    let is_attribute = |line: &&str| line.starts_with("#[") || line.starts_with('@');
    let above = lines.iter().rev().map(|line| line.trim()).filter(|line| !is_attribute(line));
    let comment =
        above.take_while(|line| line.starts_with(['/', '*', '#']) && !line.starts_with("#!"));
    let bare = comment.map(|line| line.trim_end_matches("*/").trim_start_matches(['/', '*', '#']));
    let mut bare = Vec::from_iter(bare);
    bare.reverse();
    bare.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_language_has_its_way() {
        for (language, source, expected) in [
            (
                Language::Python,
                "# f.py\ndef f(\n  a,\n):  # x\n  '''One.\n\n  Two.'''",
                "One.\n\nTwo.",
            ),
            (Language::Python, "def g():\n  'No.'\n# Yes.\n@cache\ndef f(a):\n  pass", "Yes."),
            (Language::JavaScript, "/**\n * One.\n */\nexport function f(a) {}", "One."),
            (Language::JavaScript, "// One.\nexport default (a) => a", "One."),
            (
                Language::Rust,
                "//! No.\n\n/// One.\n/// Two.\n#[inline]\npub fn f() {}",
                "One.\nTwo.",
            ),
            (Language::Rust, "// No.\n\nfn f() {}", ""),
        ] {
            assert_eq!(documentation(source, language, "f"), expected, "{source}");
        }
    }
}
