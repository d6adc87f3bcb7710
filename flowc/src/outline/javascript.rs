//! Skims JavaScript for its functions, in a module of either kind or in a plain script.

use super::Declared;
use super::tokens::{Token, after, bracketed, split, tokens, with_default};
use crate::definition::Language;

pub(super) fn functions(text: &str) -> Vec<Declared> {
    let all = tokens(text, Language::JavaScript);
    // The functions, and the names that are exported apart from their declaration.
    let (mut found, mut exported, mut default) = (Vec::new(), Vec::new(), None);
    let starts_statement = |at: &usize| {
        let previous = at.checked_sub(1).map(|before| all[before].text);
        let is_continued =
            previous.is_some_and(|it| ["=", "default", "export", ",", "?", ":", "."].contains(&it));
        all[*at].depth == 0
            && !is_continued
            && (all[*at].starts_line || matches!(previous, Some(";" | "}")))
    };
    for statement in (0..all.len()).filter(starts_statement).map(|at| &all[at..]) {
        let whole = after(statement, &["export", "default"])
            .or(after(statement, &["module", ".", "exports", "="]));
        let member = after(statement, &["module", ".", "exports", "."])
            .or(after(statement, &["exports", "."]));
        let export = after(statement, &["export"]);
        if let Some(list) = whole.or(export).filter(|rest| after(rest, &["{"]).is_some()) {
            for entry in split(bracketed(list).0, ",") {
                match entry {
                    [name, _, alias] if alias.text == "default" => default = Some(name.text),
                    [_, colon, name] if colon.text == ":" => exported.push(name.text),
                    _ => exported.push(entry[0].text),
                }
            }
        } else if let Some(value) = whole {
            match function(value) {
                Some((name, function)) => {
                    let (name, export) = (name.unwrap_or("default").into(), "default".into());
                    found.push(Declared {
                        name,
                        export,
                        is_exported: true,
                        is_preferred: true,
                        ..function
                    });
                }
                None => default = value.first().map(|name| name.text),
            }
        } else if let Some([name, equals, value @ ..]) = member {
            match function(value).filter(|_| equals.text == "=") {
                Some((_, function)) => found.push(with_name(function, name.text, true)),
                None => exported.extend(value.first().map(|name| name.text)),
            }
        } else {
            found.extend(
                declaration(export.unwrap_or(statement))
                    .map(|(name, it)| with_name(it, name, export.is_some())),
            );
        }
    }
    for function in &mut found {
        function.is_preferred |= default == Some(&function.name);
        function.is_exported |= function.is_preferred || exported.contains(&&*function.name);
    }
    found
}

fn with_name(function: Declared, name: &str, is_exported: bool) -> Declared {
    Declared { name: name.into(), export: name.into(), is_exported, ..function }
}

/// Reads `function NAME(…)`, or a variable whose value is a function.
fn declaration<'a>(tokens: &[Token<'a>]) -> Option<(&'a str, Declared)> {
    match tokens {
        [keyword, name, equals, value @ ..] if ["const", "let", "var"].contains(&keyword.text) => {
            Some((name.text, function(value).filter(|_| equals.text == "=")?.1))
        }
        _ => function(tokens).and_then(|(name, function)| Some((name?, function))),
    }
}

/// Reads the start of a function or an arrow function, and gives its name if it has one.
fn function<'a>(tokens: &[Token<'a>]) -> Option<(Option<&'a str>, Declared)> {
    let waits = after(tokens, &["async"]);
    let tokens = waits.unwrap_or(tokens);
    let mut function = Declared {
        fault: waits.map(|_| "is async, which a function cannot be".into()),
        ..Declared::default()
    };
    let (name, parameters) = match after(tokens, &["function"]) {
        Some(rest) => {
            let yields = after(rest, &["*"]);
            function.fault =
                yields.map(|_| "is a generator: return an array instead".into()).or(function.fault);
            match yields.unwrap_or(rest) {
                [name, rest @ ..] if name.is_word() => (Some(name.text), bracketed(rest).0),
                rest => (None, bracketed(rest).0),
            }
        }
        None => {
            let (parameters, rest) =
                if tokens.first()?.text == "(" { bracketed(tokens) } else { tokens.split_at(1) };
            after(rest, &["=", ">"]).map(|_| (None, parameters))?
        }
    };
    for parameter in split(parameters, ",") {
        let (pattern, default) = with_default(parameter, ["null", "true", "false"]);
        match pattern.first() {
            Some(first) if first.text == "." => function.takes_more = true,
            first => {
                function.add(first.filter(|it| it.is_word()).map_or("", |it| it.text), "", default)
            }
        }
    }
    Some((name, function))
}
