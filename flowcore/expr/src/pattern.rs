//! Regular expressions of a limited size, which match in time linear in the text.

use std::ops::Range;
use std::sync::Arc;

use regex::{Regex, RegexBuilder};

use crate::cache::Cache;
use crate::error::{SyntaxError, shown};

const TEXT_BYTES: usize = 16 << 10;
const COMPILED_BYTES: usize = 4 << 20;
const NESTING: u32 = 64;

thread_local!(static PATTERNS: Cache<Arc<Regex>> = Cache::default());

/// Compiles a regular expression, once for each thread.
pub fn pattern(text: &str) -> Result<Arc<Regex>, SyntaxError> {
    PATTERNS.with(|patterns| patterns.get(text, || compile(text).map(Arc::new)))
}

fn compile(text: &str) -> Result<Regex, SyntaxError> {
    let refuse = |cause: &str, range: Range<usize>| SyntaxError {
        message: format!("bad regular expression {}: {cause}", shown(&text.into())),
        range,
    };
    if text.len() > TEXT_BYTES {
        return Err(refuse("it is longer than the limit of 16KiB", 0..text.len()));
    }
    RegexBuilder::new(text).size_limit(COMPILED_BYTES).nest_limit(NESTING).build().map_err(|_| {
        // Only the parser's own error tells the place apart from the cause.
        let (cause, span) =
            match regex_syntax::ParserBuilder::new().nest_limit(NESTING).build().parse(text) {
                Err(regex_syntax::Error::Parse(error)) => (error.kind().to_string(), *error.span()),
                Err(regex_syntax::Error::Translate(error)) => {
                    (error.kind().to_string(), *error.span())
                }
                _ => return refuse("it compiles to more than the limit of 4MiB", 0..text.len()),
            };
        refuse(&cause, span.start.offset..span.end.offset)
    })
}
