//! Draws diagnostics for a person to read.

use std::env;
use std::fmt::Write;
use std::io::{self, IsTerminal, Write as _};

use annotate_snippets::{AnnotationKind, Element, Group, Level, Origin, Renderer, Snippet};

use super::{Diagnostic, Report, Severity};
use crate::limits::DRAWN;
use crate::span::Span;

/// A line longer than this is shown only around the fault.
const LONG_LINE: usize = 1000;
/// How many bytes are shown on each side of a fault in a long line.
const MARGIN: usize = 40;
/// The most characters in one message, which may quote the user at any length.
const MAX_MESSAGE_CHARS: usize = 600;

#[derive(Clone, Copy)]
pub(crate) enum Style {
    Plain,
    Coloured,
}

type Mark<'a> = (AnnotationKind, Span, Option<&'a str>);

impl Report {
    /// Prints the diagnostics on standard error, in colour if that is a terminal.
    pub(crate) fn show(&self) {
        let wants_colour = env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        let is_coloured = wants_colour && io::stderr().is_terminal();
        let text = self.render(if is_coloured { Style::Coloured } else { Style::Plain });
        if !text.is_empty() {
            // With standard error gone there is nobody left to tell.
            let _ = writeln!(io::stderr(), "{text}");
        }
    }

    /// The diagnostics as text, which is empty if there are none.
    pub(crate) fn render(&self, style: Style) -> String {
        let renderer = match style {
            Style::Plain => Renderer::plain(),
            Style::Coloured => Renderer::styled(),
        };
        let mut drawn: Vec<_> = self.diagnostics.drawn.iter().collect();
        drawn.sort_by_key(|diagnostic| diagnostic.span);
        let mut parts = Vec::new();
        for one in drawn {
            parts.push(renderer.render(&self.groups(one)));
            let quoted = harmless(one.quoted.trim_end());
            parts.extend(Some(quoted).filter(|quoted| !quoted.is_empty()));
        }
        let counts = [(self.diagnostics.errors, "errors"), (self.diagnostics.warnings, "warnings")];
        for (count, what) in counts.into_iter().filter(|(count, _)| *count > DRAWN) {
            let title = format!("only the first {DRAWN} of {count} {what} are shown");
            parts.push(renderer.render(&[Group::with_title(Level::NOTE.primary_title(title))]));
        }
        parts.join("\n\n")
    }

    fn groups<'a>(&'a self, diagnostic: &'a Diagnostic) -> Vec<Group<'a>> {
        let level = match diagnostic.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
        };
        let label = diagnostic.label.as_deref();
        let primary = diagnostic.span.map(|span| (AnnotationKind::Primary, span, label));
        let related = diagnostic.related.iter();
        let related = related.map(|(span, label)| (AnnotationKind::Context, *span, Some(&**label)));
        let marks: Vec<Mark> = primary.into_iter().chain(related).collect();
        let close = |a: &Mark, b: &Mark| {
            a.1.file == b.1.file && a.1.range().start.abs_diff(b.1.range().start) < LONG_LINE
        };
        let mut groups = Vec::new();
        let mut group = Group::with_title(level.primary_title(printable(&diagnostic.message)));
        for marks in marks.chunk_by(close) {
            let (origin, snippet) = self.excerpt(marks);
            if let Some(origin) = origin {
                groups.push(group.element(origin));
                group =
                    Group::with_title(Level::NOTE.secondary_title("in this part of a long line"));
            }
            group = group.element(snippet);
        }
        let help = diagnostic.help.iter().map(|help| Level::HELP.message(printable(help)));
        groups.push(group.elements(help));
        groups
    }

    /// The lines of one file that hold these marks. If they had to be cut, their place comes apart.
    fn excerpt<'a>(&'a self, marks: &[Mark]) -> (Option<Origin<'a>>, Element<'a>) {
        let file = self.sources.file(marks[0].1.file);
        let text = file.text();
        let starts = || marks.iter().map(|(_, span, _)| span.range().start.min(text.len()));
        let (first, last) = (starts().min().unwrap_or(0), starts().max().unwrap_or(0));
        let mut shown = file.line_around(first).start..file.line_around(last).end;
        let cut = first - shown.start > LONG_LINE || shown.end.saturating_sub(last) > LONG_LINE;
        if cut {
            shown.start = shown.start.max(text.floor_char_boundary(first.saturating_sub(MARGIN)));
            shown.end = shown.end.min(text.ceil_char_boundary(last + MARGIN));
        }
        let annotations = marks.iter().map(|(kind, span, label)| {
            let end_of_line = file.line_around(span.range().start).end.min(shown.end);
            let within = |at: usize| text.floor_char_boundary(at.min(end_of_line)) - shown.start;
            let range = within(span.range().start)..within(span.range().end);
            kind.span(range).label(label.map(printable))
        });
        let snippet = Snippet::source(&text[shown.clone()])
            .line_start(file.line_and_column(first).0)
            .annotations(annotations);
        let path = printable(file.shown());
        if cut {
            // The snippet would count columns from the cut.
            let (line, column) = file.line_and_column(marks[0].1.range().start);
            (Some(Origin::path(path).line(line).char_column(column)), snippet.into())
        } else {
            (None, snippet.path(path).into())
        }
    }
}

/// Removes the control characters that steer a terminal, and keeps line ends and tabs.
pub(crate) fn harmless(text: &str) -> String {
    text.chars().filter(|c| !c.is_control() || "\n\t".contains(*c)).collect()
}

/// Keeps the user's words from steering the terminal or filling it.
pub(crate) fn printable(text: &str) -> String {
    let mut safe = String::new();
    let mut characters = text.chars();
    for character in characters.by_ref().take(MAX_MESSAGE_CHARS) {
        let invisible = matches!(character, '\u{a0}' | '\u{200b}'..='\u{200f}' | '\u{feff}');
        if character.is_control() || invisible {
            let _ = write!(safe, "{}", character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe.extend(characters.next().map(|_| '…'));
    safe
}
