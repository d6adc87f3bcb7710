//! TOML.

use toml::de::{DeTable, DeValue};

use super::{Content, Node, Spanned, deeper, float, integer, too_deep};
use crate::diagnostic::Diagnostic;
use crate::span::{FileId, Span};

pub(super) fn parse(file: FileId, text: &str) -> Result<Node, Diagnostic> {
    // Only the first fault is told: what the parser makes of the rest is mostly its echo.
    let root = DeTable::parse(text).map_err(|error| {
        let span = file.span(error.span().unwrap_or_default());
        match error.message() {
            message if message.contains("recurs") => too_deep(span),
            message => Diagnostic::error(span, format!("invalid TOML: {message}")),
        }
    })?;
    convert(&DeValue::Table(root.into_inner()), file.span(0..0), 0)
}

fn convert(value: &DeValue, span: Span, depth: usize) -> Result<Node, Diagnostic> {
    let inner = |value: &toml::Spanned<DeValue>, depth| {
        convert(value.get_ref(), span.file.span(value.span()), depth)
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
                let span = span.file.span(key.span());
                Ok((Spanned { value: key.get_ref().to_string(), span }, inner(value, depth)?))
            });
            Content::Table(fields.collect::<Result<_, Diagnostic>>()?)
        }
    };
    Ok(Node { value, span })
}
