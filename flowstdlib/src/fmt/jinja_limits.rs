//! Refuses the templates that minijinja's fuel would not stop in time.

const TEXT_BYTES: usize = 1 << 20;
/// minijinja limits brackets, but compiles a chain of operators, or of `elif`, by recursion.
const CHAIN: usize = 200;
/// Each can nest a variable one level deeper, and printing or dropping it recurses.
const ASSIGNING_OPERATORS: usize = 2000;
/// A recursive loop repeats its assignments.
const RECURSION_WEIGHT: usize = 20;
/// `tojson` builds its indent before it pays for it.
const JSON_INDENT: u8 = 16;

pub(super) fn check_limits(text: &str) -> Result<(), String> {
    if text.len() > TEXT_BYTES {
        return Err("the template is longer than the limit of 1MiB".into());
    }
    let tags = tags(text);
    let with_any =
        |wanted: &'static [&str]| tags.iter().filter(move |tag| count_words(tag, wanted) > 0);
    if tags.iter().any(|tag| operators(tag) > CHAIN) || with_any(&["elif"]).count() > CHAIN {
        return Err(format!(
            "the template passes the limit of {CHAIN} operators in a tag, or `elif` tags"
        ));
    }
    let assigning = with_any(&["set", "with", "for", "loop"])
        .map(|tag| 1 + operators(tag) + tag.matches([':', ',']).count());
    let weight = if with_any(&["recursive"]).count() > 0 { RECURSION_WEIGHT } else { 1 };
    if assigning.sum::<usize>() * weight > ASSIGNING_OPERATORS {
        return Err(format!(
            "the template passes the limit of {ASSIGNING_OPERATORS} operators in tags that set variables"
        ));
    }
    if !tags.iter().all(|tag| tag.split("tojson").skip(1).all(has_small_indent)) {
        return Err(format!(
            "the indent of `tojson` must be written as a number, up to the limit of {JSON_INDENT}"
        ));
    }
    Ok(())
}

/// `rest` follows the filter's name.
fn has_small_indent(rest: &str) -> bool {
    let Some(arguments) = rest.trim_start().strip_prefix('(') else { return true };
    let argument = arguments.split(')').next().unwrap_or_default().trim();
    let indent = argument.trim_start_matches("indent").trim_start_matches([' ', '=']);
    ["", "true", "false"].contains(&indent)
        || indent.parse().is_ok_and(|indent: u8| indent <= JSON_INDENT)
}

fn count_words(tag: &str, wanted: &[&str]) -> usize {
    tag.split(|c: char| !c.is_alphabetic()).filter(|word| wanted.contains(word)).count()
}

/// An upper bound.
fn operators(tag: &str) -> usize {
    count_words(tag, &["and", "or", "not", "if", "is", "in"])
        + tag.matches(|c| "+-*/%~|.[(<>=".contains(c)).count()
}

fn tags(mut rest: &str) -> Vec<String> {
    let mut tags = Vec::new();
    while let Some(start) = rest.find('{') {
        rest = &rest[start + 1..];
        if rest.starts_with('#') {
            rest = rest.split_once("#}").map_or("", |(_, after)| after);
        } else if rest.starts_with(['{', '%']) {
            tags.push(take_tag(&mut rest));
        }
    }
    tags
}

/// Moves past a tag whose first brace is gone, and gives its text without its strings.
fn take_tag(rest: &mut &str) -> String {
    let (mut code, mut quote, mut braces) =
        (String::new(), None, 1 + usize::from(rest.starts_with('{')));
    let mut letters = rest[1..].chars();
    while braces > 0
        && let Some(letter) = letters.next()
    {
        match (quote, letter) {
            (Some(_), '\\') => _ = letters.next(),
            (Some(open), _) => quote = quote.filter(|_| letter != open),
            (None, '"' | '\'') => quote = Some(letter),
            (None, '{') => braces += 1,
            (None, '}') => braces -= 1,
            (None, _) => code.push(letter),
        }
    }
    *rest = letters.as_str();
    code
}
