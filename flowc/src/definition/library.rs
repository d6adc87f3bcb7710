//! The keys of `lib.toml`.

use flowcore::manifest::Metadata;

use super::Reader;
use super::flow::METADATA;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::syntax::{Content, Node};

/// Reads `lib.toml`. A library with no `name` takes its folder's, and an unknown key is a warning.
pub(crate) fn read_library(
    root: &Node,
    folder_name: &str,
    diagnostics: &mut Diagnostics,
) -> Option<Metadata> {
    let mut reader = Reader::new(diagnostics);
    let fields = reader.open_table(root, "a table")?.iter().cloned();
    let (known, unknown): (Vec<_>, Vec<_>) =
        fields.partition(|(key, _)| METADATA.contains(&&*key.value));
    for (key, _) in unknown {
        let warning = Diagnostic::warning(key.span, format!("the key `{}` is ignored", key.value));
        reader.diagnostics.report(warning.suggest_among(
            &key.value,
            "the keys are",
            METADATA.iter().copied(),
        ));
    }
    let named_at =
        known.iter().find(|(key, _)| key.value == "name").map_or(root.span, |(_, name)| name.span);
    let mut metadata =
        reader.metadata(&Node { value: Content::Table(known.into()), span: root.span });
    if metadata.name.is_empty() {
        metadata.name = folder_name.into();
    }
    let name = &metadata.name;
    let is_allowed = |c: char| c.is_alphanumeric() || "-_.".contains(c);
    if !name.starts_with(char::is_alphanumeric) || !name.chars().all(is_allowed) {
        let error = Diagnostic::error(named_at, format!("a library cannot be called `{name}`"));
        reader.refuse(error.help("give it a `name` of letters, digits, `-`, `_` and `.`"));
    } else if name == "flowstdlib" {
        reader.refuse(Diagnostic::error(named_at, "`flowstdlib` is the built-in library's name"));
    }
    reader.understood().then_some(metadata)
}
