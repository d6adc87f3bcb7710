//! The steps that `flowc run -e` is given, each of which is the inside of a TOML table.

use super::{Content, Node, Spanned, toml};
use crate::diagnostic::Diagnostic;
use crate::span::FileId;

/// Gives the tree of a flow that has these steps. The text of `file` is the steps, with a line end
/// between each two.
pub(crate) fn parse_steps(file: FileId, steps: &[String]) -> Result<Node, Diagnostic> {
    let mut start = 0;
    let tables = steps.iter().map(|step| {
        let table = toml::parse_table(file, step, start);
        start += step.len() + 1;
        table.map_err(|error| {
            error.help("a step is written as in TOML, with text in quotes: -e 'filter=\"n > 1\"'")
        })
    });
    let span = file.span(0..0);
    let field = |key: &str, value| (Spanned { value: key.into(), span }, Node { value, span });
    let steps = field("step", Content::List(tables.collect::<Result<_, _>>()?));
    let fields = [field("flow", Content::Scalar("steps".into())), steps];
    Ok(Node { value: Content::Table(fields.into()), span })
}
