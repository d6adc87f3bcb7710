//! Skims Python for its functions and imports.

use super::Declared;
use super::tokens::{Token, after, bracketed, split, tokens, with_default};
use crate::definition::Language;

pub(super) fn functions(text: &str) -> Vec<Declared> {
    let (all, mut found) = (tokens(text, Language::Python), Vec::<Declared>::new());
    for at in (0..all.len()).filter(|at| is_unindented(&all[*at], text)) {
        let waits = after(&all[at..], &["async"]);
        let Some([name, rest @ ..]) = after(waits.unwrap_or(&all[at..]), &["def"]) else {
            continue;
        };
        // Type parameters may come first.
        let rest = if after(rest, &["["]).is_some() { bracketed(rest).1 } else { rest };
        let mut function = declare(name.text, bracketed(rest).0);
        function.fault =
            waits.map(|_| "is async, which a function cannot be".into()).or(function.fault);
        found.retain(|earlier| earlier.name != function.name);
        found.push(function);
    }
    found
}

fn is_unindented(token: &Token, text: &str) -> bool {
    token.starts_line && (token.offset == 0 || text[..token.offset].ends_with('\n'))
}

fn declare(name: &str, parameters: &[Token]) -> Declared {
    let mut function = Declared { is_exported: !name.starts_with('_'), ..Declared::named(name) };
    let mut is_keyword_only = false;
    for parameter in split(parameters, ",") {
        let (left, default) = with_default(parameter, ["None", "True", "False"]);
        match left {
            [] => {}
            [first, ..] if first.text == "/" => {}
            [first, rest @ ..] if first.text == "*" => {
                is_keyword_only = true;
                function.takes_more |= rest.first().is_some_and(Token::is_word);
            }
            [name, ..] if is_keyword_only => {
                if default.is_none() && function.fault.is_none() {
                    function.fault = Some(format!(
                        "needs a default for `{}`, which only a keyword can give",
                        name.text
                    ));
                }
            }
            [name, hint @ ..] => function.add(name.text, port_type(hint), default),
        }
    }
    function
}

/// The type of port for a hint that is one plain name, such as `: int`.
fn port_type(hint: &[Token]) -> &'static str {
    let [_, name, rest @ ..] = hint else { return "" };
    let rest = if after(rest, &["["]).is_some() { bracketed(rest).1 } else { rest };
    match name.text {
        _ if !rest.is_empty()
            && after(rest, &["|", "None"]).is_none_or(|more| !more.is_empty()) =>
        {
            ""
        }
        "int" | "float" => "number",
        "str" => "string",
        "bool" => "boolean",
        "dict" => "object",
        _ => "",
    }
}

/// A top-level module that a file may import.
pub(crate) struct Import<'a> {
    pub(crate) module: &'a str,
    pub(crate) offset: usize,
    /// Whether it is imported whenever the file is, and not under some condition.
    pub(crate) is_certain: bool,
}

/// Lists a file's absolute imports.
pub(crate) fn imports(text: &str) -> Vec<Import<'_>> {
    let (all, mut found) = (tokens(text, Language::Python), Vec::new());
    for (at, token) in all.iter().enumerate() {
        let starts_statement =
            token.starts_line || at > 0 && [";", ":"].contains(&all[at - 1].text);
        let rest = &all[at + 1..];
        let (offset, is_certain) = (token.offset, is_unindented(token, text));
        match (token.text, rest) {
            ("import", _) if starts_statement => {
                let length = rest.iter().take_while(|it| !it.starts_line && it.text != ";").count();
                let modules =
                    split(&rest[..length], ",").map(|part| part[0]).filter(Token::is_word);
                found.extend(modules.map(|module| Import {
                    module: module.text,
                    offset,
                    is_certain,
                }));
            }
            ("from", [module, ..]) if starts_statement && module.is_word() => {
                found.push(Import { module: module.text, offset, is_certain });
            }
            ("import_module" | "__import__", [open, name, ..])
                if open.text == "(" && name.text.starts_with(['"', '\'']) =>
            {
                let module =
                    name.text[1..].split(|it: char| !it.is_alphanumeric() && it != '_').next();
                found.extend(module.filter(|it| !it.is_empty()).map(|module| Import {
                    module,
                    offset,
                    is_certain: false,
                }));
            }
            _ => {}
        }
    }
    found
}
