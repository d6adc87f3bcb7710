//! YAML 1.2 with its core schema, anchors and merge keys.

use std::collections::{HashMap, HashSet};

use flowcore::Value;
use flowcore::units::show_size;
use granit_parser::{Event, Marker, Parser, ScalarStyle, StrInput};

use super::{Content, Field, Node, Spanned, deeper, float, integer, table, too_deep};
use crate::diagnostic::Diagnostic;
use crate::limits::{DEFINITION_BYTES, FILE_NESTING};
use crate::span::{FileId, Span};

/// The bytes that a node counts for, beside its text, when an alias repeats it.
const NODE_BYTES: usize = 32;

pub(super) fn parse(file: FileId, text: &str) -> Result<Node, Diagnostic> {
    let events = Parser::new_from_str(text);
    let mut reader = Reader { file, events, anchors: HashMap::new(), repeated_bytes: 0 };
    let Some(root) = reader.node(0)? else {
        return Ok(Node { value: Content::Table([].into()), span: file.span(0..0) });
    };
    match reader.node(0)? {
        Some(second) if !second.node.scalar().is_some_and(Value::is_null) => {
            Err(Diagnostic::error(second.node.span, "a file may hold only one YAML document"))
        }
        _ => Ok(root.node),
    }
}

/// A node, and its size with every alias in it written out.
#[derive(Clone)]
struct Measured {
    node: Node,
    bytes: usize,
    height: usize,
}

struct Reader<'a> {
    file: FileId,
    events: Parser<'a, StrInput<'a>>,
    anchors: HashMap<usize, Measured>,
    repeated_bytes: usize,
}

impl Reader<'_> {
    /// The next node, or `None` at the end of a collection or of the file.
    fn node(&mut self, depth: usize) -> Result<Option<Measured>, Diagnostic> {
        let offset = |marker: &Marker| marker.byte_offset().unwrap_or(marker.index());
        while let Some(event) = self.events.next() {
            let (event, place) = event.map_err(|error| {
                let span = self.file.span(offset(error.marker())..offset(error.marker()));
                match error.info() {
                    cause if cause.contains("recursion") => too_deep(span),
                    cause => Diagnostic::error(span, format!("invalid YAML: {cause}")),
                }
            })?;
            let span = self.file.span(offset(&place.start)..offset(&place.end));
            if let Some(tag) = event.tag().filter(|tag| tag.core_suffix().is_none()) {
                return Err(Diagnostic::error(span, format!("unknown tag `{}`", tag.original())));
            }
            let measured = match &event {
                Event::SequenceEnd { .. } | Event::MappingEnd { .. } => break,
                Event::Alias { anchor_id, .. } => self.alias(*anchor_id, span, depth)?,
                Event::SequenceStart { .. } => self.collection(span, depth, list)?,
                Event::MappingStart { .. } => self.collection(span, depth, mapping)?,
                Event::Scalar { value: text, style, tag, .. } => {
                    let is_text = match tag {
                        Some(tag) => tag.core_suffix() == Some("str"),
                        None => !matches!(style, ScalarStyle::Plain { .. }),
                    };
                    let bare = if is_text { None } else { bare_scalar(text, span)? };
                    let value = match bare {
                        _ if matches!(style, ScalarStyle::Plain { implicit: true, .. }) => {
                            Content::Scalar(if is_text { "".into() } else { Value::Null })
                        }
                        Some(value) => Content::Bare(value, text.as_ref().into()),
                        None => Content::Scalar(text.as_ref().into()),
                    };
                    Measured {
                        node: Node { value, span },
                        bytes: NODE_BYTES + text.len(),
                        height: 0,
                    }
                }
                _ => continue,
            };
            if let Some(anchor) = event.anchor_id().filter(|_| !event.is_alias()) {
                self.anchors.insert(anchor, measured.clone());
            }
            return Ok(Some(measured));
        }
        Ok(None)
    }

    fn collection(
        &mut self,
        mut span: Span,
        depth: usize,
        build: fn(Vec<Node>) -> Result<Content, Diagnostic>,
    ) -> Result<Measured, Diagnostic> {
        let depth = deeper(depth, span)?;
        let (mut nodes, mut bytes, mut height) = (Vec::new(), NODE_BYTES, 1);
        while let Some(inner) = self.node(depth)? {
            bytes += inner.bytes;
            height = height.max(inner.height + 1);
            span = self
                .file
                .span(span.range().start..span.range().end.max(inner.node.span.range().end));
            nodes.push(inner.node);
        }
        Ok(Measured { node: Node { value: build(nodes)?, span }, bytes, height })
    }

    fn alias(&mut self, anchor: usize, span: Span, depth: usize) -> Result<Measured, Diagnostic> {
        let Some(mut repeated) = self.anchors.get(&anchor).cloned() else {
            return Err(Diagnostic::error(
                span,
                "this alias is inside the value that it stands for",
            ));
        };
        self.repeated_bytes += repeated.bytes;
        if self.repeated_bytes > DEFINITION_BYTES {
            let limit = show_size(DEFINITION_BYTES as u64);
            let message =
                format!("the aliases in this file stand for more than the limit of {limit}");
            return Err(Diagnostic::error(span, message));
        } else if depth + repeated.height > FILE_NESTING {
            return Err(too_deep(span));
        }
        repeated.node.span = span;
        Ok(repeated)
    }
}

fn list(nodes: Vec<Node>) -> Result<Content, Diagnostic> {
    Ok(Content::List(nodes.into()))
}

/// Makes a table of `nodes`, which are keys and values in turn.
fn mapping(nodes: Vec<Node>) -> Result<Content, Diagnostic> {
    let (mut fields, mut merged) = (Vec::new(), Vec::<Field>::new());
    for [key, value] in nodes.as_chunks().0 {
        let name = key.text().ok_or_else(|| Diagnostic::error(key.span, "a key must be text"))?;
        let sources = match &value.value {
            Content::List(items) => items,
            _ => std::slice::from_ref(value),
        };
        let tables = sources.iter().map(|source| match &source.value {
            Content::Table(fields) if name == "<<" => Some(fields.iter().cloned()),
            _ => None,
        });
        match tables.collect::<Option<Vec<_>>>().filter(|_| name == "<<") {
            Some(tables) => merged.extend(tables.into_iter().flatten()),
            None => {
                fields.push((Spanned { value: name.to_string(), span: key.span }, value.clone()))
            }
        }
    }
    if !merged.is_empty() {
        let mut taken: HashSet<_> = fields.iter().map(|(key, _)| key.value.clone()).collect();
        fields.extend(merged.into_iter().filter(|(key, _)| taken.insert(key.value.clone())));
    }
    table(fields)
}

/// What text with no quotes means, if not a string.
fn bare_scalar(text: &str, span: Span) -> Result<Option<Value>, Diagnostic> {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let digits = |text: &str, radix| !text.is_empty() && text.chars().all(|c| c.is_digit(radix));
    let prefixed =
        |prefix, radix| text.strip_prefix(prefix).is_some_and(|rest| digits(rest, radix));
    let is_float = unsigned.starts_with(|c: char| c.is_ascii_digit() || c == '.')
        && unsigned.parse::<f64>().is_ok();
    let is_infinite = [".inf", ".nan"].iter().any(|word| unsigned.eq_ignore_ascii_case(word));
    Ok(Some(match text {
        "" | "~" | "null" | "Null" | "NULL" => Value::Null,
        "true" | "True" | "TRUE" => true.into(),
        "false" | "False" | "FALSE" => false.into(),
        _ if digits(unsigned, 10) => integer(text, 10, span)?,
        _ if prefixed("0x", 16) => integer(&text[2..], 16, span)?,
        _ if prefixed("0o", 8) => integer(&text[2..], 8, span)?,
        _ if is_float || is_infinite => float(text, span)?,
        _ => return Ok(None),
    }))
}
