//! Errors and warnings, as data.

mod json;
mod render;

use std::collections::{BTreeSet, HashSet};

pub(crate) use flowcore::suggest::nearest;
pub(crate) use render::{Style, harmless, printable};

use crate::limits::DRAWN;
use crate::span::{SourceMap, Span};

/// The most names that one list of choices shows.
const MAX_CHOICES: usize = 12;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Severity {
    Error,
    Warning,
}

/// One thing to tell the user.
#[must_use]
pub(crate) struct Diagnostic {
    severity: Severity,
    message: Box<str>,
    span: Option<Span>,
    label: Option<Box<str>>,
    related: Vec<(Span, String)>,
    help: Vec<String>,
    quoted: Box<str>,
}

impl Diagnostic {
    /// An error that has no place in a file until it is given one.
    pub(crate) fn new(message: impl Into<String>) -> Diagnostic {
        Diagnostic {
            severity: Severity::Error,
            message: message.into().into(),
            span: None,
            label: None,
            related: Vec::new(),
            help: Vec::new(),
            quoted: Box::default(),
        }
    }

    pub(crate) fn error(span: Span, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message).or_at(Some(span))
    }

    pub(crate) fn warning(span: Span, message: impl Into<String>) -> Diagnostic {
        Diagnostic { severity: Severity::Warning, ..Diagnostic::error(span, message) }
    }

    pub(crate) fn into_warning(self) -> Diagnostic {
        Diagnostic { severity: Severity::Warning, ..self }
    }

    pub(crate) fn span(&self) -> Option<Span> {
        self.span
    }

    /// Gives the diagnostic a place, unless it has one.
    pub(crate) fn or_at(self, span: Option<Span>) -> Diagnostic {
        Diagnostic { span: self.span.or(span), ..self }
    }

    /// Sets the words beside the underline.
    pub(crate) fn label(self, label: impl Into<String>) -> Diagnostic {
        Diagnostic { label: Some(label.into().into()), ..self }
    }

    /// Adds another place that has a part in the fault.
    pub(crate) fn related(mut self, span: Option<Span>, label: impl Into<String>) -> Diagnostic {
        self.related.extend(span.map(|span| (span, label.into())));
        self
    }

    pub(crate) fn help(mut self, help: impl Into<String>) -> Diagnostic {
        self.help.push(help.into());
        self
    }

    /// Adds another program's output, which is shown unchanged after the diagnostic.
    pub(crate) fn quoting(self, quoted: String) -> Diagnostic {
        Diagnostic { quoted: quoted.into(), ..self }
    }

    pub(crate) fn suggest(self, name: Option<&str>) -> Diagnostic {
        match name {
            Some(name) => self.help(format!("did you mean `{name}`?")),
            None => self,
        }
    }

    /// Lists what may be written, after an `opening` such as "its inputs are".
    pub(crate) fn choices<'a>(
        self,
        opening: &str,
        names: impl IntoIterator<Item = &'a str>,
    ) -> Diagnostic {
        let mut names = names.into_iter().filter(|name| !name.is_empty());
        let listed: Vec<_> =
            names.by_ref().take(MAX_CHOICES).map(|name| format!("`{name}`")).collect();
        let more = if names.next().is_some() { ", …" } else { "" };
        if listed.is_empty() {
            self
        } else {
            self.help(format!("{opening} {}{more}", listed.join(", ")))
        }
    }

    /// Suggests the name nearest to `word`, or else lists them all.
    pub(crate) fn suggest_among<'a>(
        self,
        word: &str,
        opening: &str,
        names: impl Iterator<Item = &'a str> + Clone,
    ) -> Diagnostic {
        match nearest(word, names.clone()) {
            None => self.choices(opening, names),
            near => self.suggest(near),
        }
    }
}

/// All that one compilation has to say.
#[derive(Default)]
pub(crate) struct Diagnostics {
    drawn: Vec<Diagnostic>,
    seen: HashSet<(Option<Span>, Box<str>)>,
    errors: usize,
    warnings: usize,
}

impl Diagnostics {
    /// Drops a repeat, so that a fault in a definition is told once however often that is used.
    pub(crate) fn report(&mut self, diagnostic: Diagnostic) {
        if !self.seen.insert((diagnostic.span, diagnostic.message.clone())) {
            return;
        }
        let count = match diagnostic.severity {
            Severity::Error => &mut self.errors,
            Severity::Warning => &mut self.warnings,
        };
        *count += 1;
        if *count <= DRAWN {
            self.drawn.push(diagnostic);
        }
    }

    /// Reports a failure, and gives a success.
    pub(crate) fn accept<T>(&mut self, result: Result<T, Diagnostic>) -> Option<T> {
        result.map_err(|diagnostic| self.report(diagnostic)).ok()
    }

    pub(crate) fn has_errors(&self) -> bool {
        self.errors > 0
    }

    /// Whether further errors will only be counted, so that a long search for advice is wasted.
    pub(crate) fn is_full(&self) -> bool {
        self.errors >= DRAWN
    }
}

/// Diagnostics, with the texts that they point into.
#[derive(Default)]
pub(crate) struct Report {
    pub(crate) sources: SourceMap,
    pub(crate) diagnostics: Diagnostics,
    /// Facts about the flow that are no fault, for `--explain`.
    pub(crate) notes: BTreeSet<(Span, String)>,
}
