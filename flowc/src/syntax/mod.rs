//! TOML, JSON and YAML, read into one tree that knows where each part was written.

mod json;
mod steps;
mod toml;
mod yaml;

use std::collections::HashMap;
use std::rc::Rc;

use flowcore::Value;

pub(crate) use self::steps::parse_steps;
use crate::diagnostic::Diagnostic;
use crate::limits::FILE_NESTING;
use crate::span::{FileId, Span};

/// Something, and where it was written.
#[derive(Clone)]
pub(crate) struct Spanned<T> {
    pub(crate) value: T,
    pub(crate) span: Span,
}

pub(crate) type Node = Spanned<Content>;
pub(crate) type Field = (Spanned<String>, Node);

/// The content of a node. It is cheap to clone, which YAML's aliases need.
#[derive(Clone)]
pub(crate) enum Content {
    Scalar(Value),
    /// A YAML scalar with no quotes that is not a string, and its text: where a name is expected,
    /// `true` and `1.0` are names.
    Bare(Value, Rc<str>),
    List(Rc<[Node]>),
    Table(Rc<[Field]>),
}

/// Reads `text` in the format that the file's `extension` gives.
pub(crate) fn parse(file: FileId, text: &str, extension: &str) -> Result<Node, Diagnostic> {
    let tree = match extension {
        "json" => json::parse(file, text),
        "yaml" | "yml" => yaml::parse(file, text),
        _ => toml::parse(file, text),
    };
    tree.map_err(|error| match error.span().and_then(|span| likely_cause(text, span)) {
        Some(cause) => error.help(cause),
        None => error,
    })
}

/// Looks on the line of a fault for stray characters that copying and pasting leaves, since a
/// parser's message does not name them.
fn likely_cause(text: &str, fault: Span) -> Option<&'static str> {
    let start = text[..text.floor_char_boundary(fault.range().start)].rfind('\n');
    let line = text[start.map_or(0, |newline| newline + 1)..].lines().next()?;
    let causes: [(&[&str], _); 4] = [
        (&["\r"], "lines must end in LF or CRLF, and here one ends in CR alone"),
        (&["\u{a0}"], "this line holds a no-break space, which only looks like a space"),
        (
            &["“", "”", "‘", "’"],
            "this line holds curly quotes, and only straight ones enclose text",
        ),
        (&["```"], "remove the Markdown fence around the definition"),
    ];
    let found = causes.into_iter().find(|(signs, _)| signs.iter().any(|sign| line.contains(sign)));
    found.map(|(_, cause)| cause)
}

impl Node {
    pub(crate) fn to_value(&self) -> Value {
        match &self.value {
            Content::Scalar(value) | Content::Bare(value, _) => value.clone(),
            Content::List(items) => Value::Array(items.iter().map(Node::to_value).collect()),
            Content::Table(fields) => Value::Object(
                fields.iter().map(|(key, node)| (key.value.as_str(), node.to_value())).collect(),
            ),
        }
    }

    /// The element or field that one step of a route selects.
    pub(crate) fn part(&self, step: &str) -> Option<&Node> {
        match &self.value {
            Content::List(items) => items.get(step.parse::<usize>().ok()?),
            Content::Table(fields) => {
                fields.iter().find(|(key, _)| key.value == step).map(|(_, node)| node)
            }
            _ => None,
        }
    }

    pub(crate) fn scalar(&self) -> Option<&Value> {
        match &self.value {
            Content::Scalar(value) | Content::Bare(value, _) => Some(value),
            _ => None,
        }
    }

    pub(crate) fn text(&self) -> Option<&str> {
        match &self.value {
            Content::Bare(_, text) => Some(text),
            _ => self.scalar()?.as_str(),
        }
    }
}

/// A table of these fields, unless a key comes twice.
fn table(fields: Vec<Field>) -> Result<Content, Diagnostic> {
    let mut seen = HashMap::new();
    for (key, _) in &fields {
        if let Some(first) = seen.insert(&key.value, key.span) {
            return Err(Diagnostic::error(key.span, format!("duplicate key `{}`", key.value))
                .related(Some(first), "first given here"));
        }
    }
    Ok(Content::Table(fields.into()))
}

/// Parses an integer, whose `digits` may have a sign.
fn integer(digits: &str, radix: u32, span: Span) -> Result<Value, Diagnostic> {
    let signed = i64::from_str_radix(digits, radix).map(Value::from);
    signed.or_else(|_| u64::from_str_radix(digits, radix).map(Value::from)).map_err(|_| {
        Diagnostic::error(span, "this integer does not fit in 64 bits")
            .help("write it with a decimal point to get the nearest float")
    })
}

fn float(text: &str, span: Span) -> Result<Value, Diagnostic> {
    let number = text.parse().ok().filter(|number: &f64| number.is_finite());
    number.map(Value::Float).ok_or_else(|| Diagnostic::error(span, "a number must be finite"))
}

/// The depth inside a table or list that itself lies `depth` deep.
fn deeper(depth: usize, span: Span) -> Result<usize, Diagnostic> {
    if depth < FILE_NESTING { Ok(depth + 1) } else { Err(too_deep(span)) }
}

fn too_deep(span: Span) -> Diagnostic {
    Diagnostic::error(
        span,
        format!("this is nested deeper than the limit of {FILE_NESTING} levels"),
    )
}
