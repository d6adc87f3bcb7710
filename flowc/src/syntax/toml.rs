//! TOML.

use std::ops::Range;

use toml::de::{DeTable, DeValue};

use super::{Content, Node, Spanned, deeper, float, integer, too_deep};
use crate::diagnostic::Diagnostic;
use crate::span::{FileId, Span};

/// Finds the place in a file of some bytes of the text that is parsed.
type Locate<'a> = &'a dyn Fn(Range<usize>) -> Span;

pub(super) fn parse(file: FileId, text: &str) -> Result<Node, Diagnostic> {
    let locate = |range| file.span(range);
    let root = DeTable::parse(text).map_err(|error| explain(&error, &locate))?;
    convert(&DeValue::Table(root.into_inner()), file.span(0..0), &locate, 0)
}

/// Parses an inline table that starts at `start` in the file, and may lack its braces.
pub(super) fn parse_table(file: FileId, text: &str, start: usize) -> Result<Node, Diagnostic> {
    let (start, text) = (start + text.len() - text.trim_start().len(), text.trim());
    let added = usize::from(!text.starts_with('{'));
    let braced = if added == 0 { text.into() } else { format!("{{{text}}}") };
    let place = |at: usize| start + at.saturating_sub(added).min(text.len());
    let locate = |range: Range<usize>| file.span(place(range.start)..place(range.end));
    let table = DeValue::parse(&braced).map_err(|error| explain(&error, &locate))?;
    convert(table.get_ref(), locate(table.span()), &locate, 2)
}

/// Only the first fault is told: what the parser makes of the rest is mostly its echo.
fn explain(error: &toml::de::Error, locate: Locate) -> Diagnostic {
    let span = locate(error.span().unwrap_or_default());
    match error.message() {
        message if message.contains("recurs") => too_deep(span),
        message => Diagnostic::error(span, format!("invalid TOML: {message}")),
    }
}

fn convert(value: &DeValue, span: Span, locate: Locate, depth: usize) -> Result<Node, Diagnostic> {
    let inner = |value: &toml::Spanned<DeValue>, depth| {
        convert(value.get_ref(), locate(value.span()), locate, depth)
    };
    let value = match value {
        DeValue::String(text) => Content::Scalar(text.as_ref().into()),
        DeValue::Integer(number) => {
            Content::Scalar(integer(number.as_str(), number.radix(), span)?)
        }
        DeValue::Float(number) => Content::Scalar(float(number.as_str(), span)?),
        DeValue::Boolean(flag) => Content::Scalar((*flag).into()),
        DeValue::Datetime(date) => Content::Scalar(date.to_string().into()),
        DeValue::Array(items) => {
            let depth = deeper(depth, span)?;
            Content::List(items.iter().map(|item| inner(item, depth)).collect::<Result<_, _>>()?)
        }
        DeValue::Table(fields) => {
            let depth = deeper(depth, span)?;
            let fields = fields.iter().map(|(key, value)| {
                let span = locate(key.span());
                Ok((Spanned { value: key.get_ref().to_string(), span }, inner(value, depth)?))
            });
            Content::Table(fields.collect::<Result<_, Diagnostic>>()?)
        }
    };
    Ok(Node { value, span })
}
