//! Flows and functions as they are written, with no name in them looked up yet.

mod flow;
mod function;
mod library;
mod model;
mod option;
mod port;
mod reader;
mod schema;
mod service;
mod settings;
pub(crate) mod steps;

pub(crate) use flow::{Connection, Flow, Outcome, Process, Role, When};
pub(crate) use function::{Function, Language};
pub(crate) use library::read_library;
pub(crate) use model::{Declared as DeclaredModel, Models};
pub(crate) use port::{
    Initializer, InputKind, Port, Qualifier, Repeat, implied, input_named, named, of_any_kind,
    qualified,
};
pub(crate) use schema::schema;
pub(crate) use settings::inherit;

use self::reader::{Reader, Table};
use crate::diagnostic::{Diagnostic, Diagnostics, nearest};
use crate::syntax::{Content, Node, Spanned};

/// A name, a route or a source.
pub(crate) type Name = Spanned<String>;

#[allow(clippy::large_enum_variant, reason = "each is taken apart as soon as it is read")]
pub(crate) enum Definition {
    Flow(Flow),
    Function(Function),
}

/// The keys that describe a definition to its readers.
pub(crate) struct About {
    pub(crate) description: String,
    /// A longer description, or the name of a Markdown file that holds one.
    pub(crate) docs: String,
}

impl Reader<'_> {
    fn about(&mut self, table: &Table) -> About {
        About { description: self.prose(table, "description"), docs: self.prose(table, "docs") }
    }
}

/// Whether a file is meant as a definition, and not as data.
pub(crate) fn is_definition(root: &Node) -> bool {
    let has = |key| keys(root).contains(&key);
    has("flow") || has("function") || has("process") || has("step") || has("source") && has("input")
}

fn keys(root: &Node) -> Vec<&str> {
    match &root.value {
        Content::Table(fields) => fields.iter().map(|(key, _)| key.value.as_str()).collect(),
        _ => Vec::new(),
    }
}

/// Reports every fault in the file. Gives `None` if one of them leaves its meaning unknown.
pub(crate) fn read(root: &Node, diagnostics: &mut Diagnostics) -> Option<Definition> {
    let keys = keys(root);
    let kinds = ["flow", "function"];
    let exact = kinds.into_iter().find(|kind| keys.contains(kind));
    if exact.is_none() && keys.contains(&"functions") && keys.contains(&"format") {
        let error = Diagnostic::new("this is a manifest, not a definition");
        diagnostics.report(error.or_at(Some(root.span)).help("`flowr` runs a manifest"));
        return None;
    }
    let mut reader = Reader::new(diagnostics);
    let definition = match exact.or_else(|| keys.iter().find_map(|key| nearest(key, kinds))) {
        Some("flow") => Definition::Flow(reader.flow(root)),
        Some(_) => Definition::Function(reader.function(root)),
        None => {
            let error =
                Diagnostic::error(root.span, "this file defines neither a flow nor a function");
            diagnostics.report(error.help("give its name with the key `flow` or `function`"));
            return None;
        }
    };
    reader.understood().then_some(definition)
}
