//! Skims Rust for its functions, and for those that `flowkit::export!` names.

use super::Declared;
use super::tokens::{Token, after, bracketed, tokens};
use crate::definition::Language;

pub(super) fn functions(text: &str) -> Vec<Declared> {
    let all = tokens(text, Language::Rust);
    let (mut found, mut exported) = (Vec::new(), Vec::new());
    for at in (0..all.len()).filter(|at| all[*at].depth == 0) {
        if let Some(list) = after(&all[at..], &["export", "!"]) {
            exported.extend(bracketed(list).0.iter().map(|name| name.text));
        }
        let Some([name, rest @ ..]) = after(&all[at..], &["fn"]) else { continue };
        let before = Vec::from_iter(all[..at].iter().rev().take(4).map(|token| token.text));
        if !name.is_word() || before.starts_with(&["]", "test", "[", "#"]) {
            continue;
        }
        let mut function =
            Declared { is_preferred: before.first() == Some(&"pub"), ..Declared::named(name.text) };
        let open = rest.iter().position(|token| token.text == "(").unwrap_or(rest.len());
        for parameter in parameters(bracketed(&rest[open..]).0) {
            let colon =
                parameter.iter().position(|it| it.text == ":" && it.depth == 1).unwrap_or(0);
            let name = parameter[..colon].last().filter(|it| it.is_word() && it.text != "_");
            function.add(name.map_or("", |it| it.text), port_type(&parameter[colon + 1..]), None);
        }
        found.push(function);
    }
    found
        .iter_mut()
        .for_each(|function| function.is_exported = exported.contains(&&*function.name));
    found
}

/// Splits at the commas that are outside angle brackets too.
fn parameters<'t, 'a>(tokens: &'t [Token<'a>]) -> impl Iterator<Item = &'t [Token<'a>]> {
    let mut angles = 0;
    let parts = tokens.split(move |token| {
        angles += i32::from(token.text == "<") - i32::from(token.text == ">");
        token.text == "," && token.depth == 1 && angles <= 0
    });
    parts.filter(|part| !part.is_empty())
}

/// The type of port for the plainest Rust types. Serde checks all the others.
fn port_type(kind: &[Token]) -> &'static str {
    const NUMBERS: &str = "i8 i16 i32 i64 isize u8 u16 u32 u64 usize f32 f64";
    match Vec::from_iter(kind.iter().map(|token| token.text))[..] {
        ["String"] | ["&", .., "str"] => "string",
        ["bool"] => "boolean",
        [name] if NUMBERS.split(' ').any(|number| number == name) => "number",
        _ => "",
    }
}
