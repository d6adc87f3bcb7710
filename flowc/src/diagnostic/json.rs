//! Diagnostics for an editor to read. `docs/testing.md` describes the format.

use serde_json::{Value, json};

use super::{Report, Severity};
use crate::span::Span;

const FORMAT: u32 = 1;

impl Report {
    pub(crate) fn json(&self) -> Value {
        let mut drawn: Vec<_> = self.diagnostics.drawn.iter().collect();
        drawn.sort_by_key(|diagnostic| diagnostic.span);
        let faults = drawn.into_iter().map(|one| {
            let severity = if one.severity == Severity::Error { "error" } else { "warning" };
            let mut entry = self.entry(severity, &one.message, one.span);
            let related = one.related.iter().map(|(span, label)| self.placed(label, Some(*span)));
            entry["label"] = json!(one.label);
            entry["help"] = json!(one.help);
            entry["related"] = related.collect();
            entry
        });
        let notes = self.notes.iter().map(|(span, note)| self.entry("note", note, Some(*span)));
        json!({
            "format": FORMAT,
            "errors": self.diagnostics.errors,
            "warnings": self.diagnostics.warnings,
            "diagnostics": Value::from_iter(faults.chain(notes)),
        })
    }

    fn entry(&self, severity: &str, message: &str, span: Option<Span>) -> Value {
        let mut entry = self.placed(message, span);
        entry["severity"] = severity.into();
        entry["label"] = Value::Null;
        entry["help"] = json!([]);
        entry["related"] = json!([]);
        entry
    }

    fn placed(&self, message: &str, span: Option<Span>) -> Value {
        let place = span.map(|span| (self.sources.file(span.file), span.range()));
        let start = place.as_ref().map(|(file, range)| file.line_and_column(range.start));
        let end = place.as_ref().map(|(file, range)| file.line_and_column(range.end));
        json!({
            "message": message,
            "file": place.map(|(file, _)| file.shown()),
            "line": start.map(|(line, _)| line),
            "column": start.map(|(_, column)| column),
            "end": end.map(|(line, column)| json!({ "line": line, "column": column })),
        })
    }
}
