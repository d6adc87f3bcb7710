//! The public error.

use std::fmt;

use crate::diagnostic::{Diagnostic, Report, Style};

/// Why a flow was refused. It displays as `flowc` prints it, without colour.
pub struct Error(pub(crate) Box<Report>);

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0.render(Style::Plain))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

impl Error {
    pub(crate) fn of(diagnostic: Diagnostic) -> Error {
        let mut report = Report::default();
        report.diagnostics.report(diagnostic);
        Error(Box::new(report))
    }
}
