//! Builds a function in Python or JavaScript to its module.
//!
//! Each language's interpreter is built once, as a component. A function's module is that component
//! with the function's files appended, so an edit costs no compiling, here or in `flowr`.

mod javascript;
mod python;
mod tool;

use std::path::Path;

use flowcore::guest::Script;

use crate::definition::Language;
use crate::diagnostic::Diagnostic;
use crate::disk::{self, unwritable};
use crate::outline::Outline;

const WIT: &str = include_str!("runtime/script.wit");

/// One function to build.
pub(crate) struct Build<'a> {
    pub(crate) language: Language,
    /// The source, in a canonical folder.
    pub(crate) source: &'a Path,
    pub(crate) outline: &'a Outline,
    /// What messages call the source.
    pub(crate) shown: &'a str,
    pub(crate) shows_progress: bool,
}

impl Build<'_> {
    /// Brings the file `module` up to date.
    pub(crate) fn run(&self, module: &Path) -> Result<(), Diagnostic> {
        let (interpreter, program) = match self.language {
            Language::Python => python::build(self)?,
            _ => javascript::build(self)?,
        };
        let outline =
            serde_json::to_vec(self.outline).map_err(|cause| unwritable(module, cause))?;
        disk::update(
            module,
            Script { interpreter: &interpreter, outline: &outline, program: &program }.join(),
        )
    }

    /// The folder of the source.
    fn folder(&self) -> &Path {
        self.source.parent().unwrap_or(self.source)
    }
}
