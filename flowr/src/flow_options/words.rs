//! Tells a flow's options from its other arguments.

use flowcore::Value;
use flowcore::option::{FlowOption, OptionKind};
use flowcore::suggest::nearest;

/// How the message about an option that the flow does not have begins.
pub(crate) const UNKNOWN: &str = "the flow has no option";

/// The words of a command line, sorted out.
pub(super) struct Words {
    /// An entry for each declared option.
    pub values: Vec<Option<Value>>,
    pub args: Vec<String>,
    /// The values of the string options, less the secret ones.
    pub texts: Vec<String>,
}

impl Words {
    pub(super) fn parse(declared: &[FlowOption], words: &[String]) -> Result<Words, String> {
        let (mut args, mut texts) = (Vec::new(), Vec::new());
        let mut values = vec![Vec::new(); declared.len()];
        let mut words = words.iter().peekable();
        while let Some(word) = words.next() {
            if word == "--" {
                args.extend(words.by_ref().cloned());
                break;
            } else if !looks_like_an_option(word) {
                args.push(word.clone());
                continue;
            }
            let (written, attached) = match word.split_once('=') {
                Some((written, text)) => (written, Some(text)),
                None => (word.as_str(), None),
            };
            let (index, is_negated) =
                find(declared, written).ok_or_else(|| unknown(declared, written))?;
            let (option, flag) = (&declared[index], declared[index].flag());
            let kind = option.kind.element().unwrap_or(option.kind);
            let text = match attached {
                Some(_) if is_negated => return Err(format!("`{written}` takes no value")),
                Some(text) => text,
                None if kind == OptionKind::Boolean => {
                    if let Some(next) = words.next_if(|next| *next == "true" || *next == "false") {
                        return Err(format!("write `{flag}={next}`, as one word"));
                    }
                    if is_negated { "false" } else { "true" }
                }
                None => (words.next_if(|next| !next.starts_with("--")))
                    .ok_or_else(|| format!("`{flag}` needs {}", kind.in_words()))?,
            };
            let value = parse_value(option, text).ok_or_else(|| {
                format!(
                    "`{flag}` takes {}, not {}",
                    kind.in_words(),
                    Value::from(text).shortened(60)
                )
            })?;
            if option.kind.element().is_none() && !values[index].is_empty() {
                return Err(format!("`{flag}` is given twice"));
            }
            texts.extend((kind == OptionKind::String && !option.secret).then(|| text.to_owned()));
            values[index].push(value);
        }
        let values = declared.iter().zip(values).map(|(option, mut given)| {
            let is_a_list = option.kind.element().is_some() && !given.is_empty();
            if is_a_list { Some(Value::from_iter(given)) } else { given.pop() }
        });
        Ok(Words { values: values.collect(), args, texts })
    }
}

/// A lone `-` and a negative number are ordinary arguments.
fn looks_like_an_option(word: &str) -> bool {
    let after_dash = word.strip_prefix('-');
    after_dash.is_some_and(|rest| rest.starts_with(|c: char| c == '-' || c.is_alphabetic()))
}

/// Finds the option that a word names, and says whether the word is its `--no-` form.
fn find(declared: &[FlowOption], written: &str) -> Option<(usize, bool)> {
    let name = written.strip_prefix("--")?.replace('-', "_");
    let named = |name: &str| declared.iter().position(|option| option.name == name);
    named(&name).map(|index| (index, false)).or_else(|| {
        let index = named(name.strip_prefix("no_")?)?;
        (declared[index].kind == OptionKind::Boolean).then_some((index, true))
    })
}

fn unknown(declared: &[FlowOption], written: &str) -> String {
    let flags = Vec::from_iter(declared.iter().map(FlowOption::flag));
    let names = flags.iter().map(|flag| &flag[2..]).chain(["help"]);
    let word = written.trim_start_matches('-');
    let completed = names.clone().find(|name| !word.is_empty() && name.starts_with(word));
    match nearest(word, names).or(completed) {
        Some(name) => format!("{UNKNOWN} `{written}`; did you mean `--{name}`?"),
        None => format!("{UNKNOWN} `{written}`, only `{}`", flags.join("`, `")),
    }
}

/// Reads the value of an option, or one element of a list.
pub(super) fn parse_value(option: &FlowOption, text: &str) -> Option<Value> {
    let whole = || text.parse::<i64>().map(Value::from).or(text.parse::<u64>().map(Value::from));
    let float = || text.parse().ok().filter(|it: &f64| it.is_finite()).map(Value::Float);
    match option.kind {
        OptionKind::String | OptionKind::Strings => Some(text.into()),
        OptionKind::Integer => whole().ok(),
        // Arithmetic that was written for a fraction must not become that of integers.
        OptionKind::Number if matches!(option.default, Some(Value::Float(_))) => float(),
        OptionKind::Number | OptionKind::Numbers => {
            // A whole number that does not fit would silently lose its last digits as a float.
            whole().ok().or_else(|| float().filter(|_| text.contains(['.', 'e', 'E'])))
        }
        OptionKind::Boolean => match text {
            "true" | "1" => Some(true.into()),
            "false" | "0" => Some(false.into()),
            _ => None,
        },
    }
}
