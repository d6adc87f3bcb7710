//! Takes typed fields out of the tree, and says what is wrong with those that do not fit.

use flowcore::Value;

use super::Name;
use crate::diagnostic::{Diagnostic, Diagnostics, nearest};
use crate::limits::NAME_BYTES;
use crate::span::Span;
use crate::syntax::{Content, Field, Node};

/// Reads a definition. After a fault it goes on with an empty stand-in, to find all faults at once.
pub(super) struct Reader<'a> {
    pub(super) diagnostics: &'a mut Diagnostics,
    understood: bool,
}

/// The known fields of a table.
pub(super) struct Table<'n> {
    pub(super) span: Span,
    what: &'static str,
    /// The fields, or `None` if the node was no table at all, which has been reported.
    fields: Option<Vec<(&'static str, &'n Node)>>,
}

impl<'n> Table<'n> {
    pub(super) fn fields(&self) -> &[(&'static str, &'n Node)] {
        self.fields.as_deref().unwrap_or_default()
    }

    /// Finds a field. Null counts as absent, except in `type: null`, where it names the type.
    pub(super) fn get(&self, key: &str) -> Option<&'n Node> {
        let (_, node) = self.fields().iter().find(|(name, _)| *name == key)?;
        let is_null = node.scalar().is_some_and(Value::is_null);
        (!is_null || key == "type" && node.text() == Some("null")).then_some(node)
    }
}

impl<'a> Reader<'a> {
    pub(super) fn new(diagnostics: &'a mut Diagnostics) -> Reader<'a> {
        Reader { diagnostics, understood: true }
    }

    pub(super) fn understood(&self) -> bool {
        self.understood
    }

    /// Marks the definition as not understood, so that later phases raise no false alarms about it.
    pub(super) fn give_up(&mut self) {
        self.understood = false;
    }

    /// Reports a fault that leaves the definition's meaning unknown.
    pub(super) fn refuse(&mut self, error: Diagnostic) {
        self.give_up();
        self.diagnostics.report(error);
    }

    pub(super) fn mismatch(&mut self, node: &Node, expected: &str) {
        let found = match (&node.value, node.scalar()) {
            (Content::List(_), _) => "a list",
            (_, None) => "a table",
            (_, Some(Value::Null)) => "nothing",
            (_, Some(Value::Bool(_))) => "a boolean",
            (_, Some(Value::String(_))) => "a string",
            (_, Some(_)) => "a number",
        };
        self.refuse(Diagnostic::error(node.span, format!("expected {expected}, found {found}")));
    }

    /// Reads a table whose keys the user chooses.
    pub(super) fn open_table<'n>(&mut self, node: &'n Node, what: &str) -> Option<&'n [Field]> {
        if let Content::Table(fields) = &node.value {
            return Some(fields);
        }
        self.mismatch(node, what);
        None
    }

    /// Reads a table that may have these `keys`. A misspelt key is reported, and then read as the
    /// one that was meant.
    pub(super) fn table<'n>(
        &mut self,
        node: &'n Node,
        what: &'static str,
        keys: &[&'static str],
    ) -> Table<'n> {
        let fields = self.open_table(node, &format!("{what} (a table)")).map(|written| {
            let known =
                |(key, node): &'n Field| Some((*keys.iter().find(|k| **k == key.value)?, node));
            let mut fields: Vec<_> = written.iter().filter_map(known).collect();
            for (key, node) in written.iter().filter(|field| known(field).is_none()) {
                let (word, keys) = (&key.value, keys.iter().copied());
                let error = Diagnostic::error(key.span, format!("unknown key `{word}` in {what}"));
                self.diagnostics.report(error.suggest_among(word, "the keys are", keys.clone()));
                match nearest(word, keys) {
                    Some(meant) if fields.iter().any(|(name, _)| *name == meant) => {
                        // One of several `[[process]]` was misspelt, and cannot be put back.
                        self.understood &= !matches!(node.value, Content::List(_));
                    }
                    meant => fields.extend(meant.map(|meant| (meant, node))),
                }
            }
            fields
        });
        Table { span: node.span, what, fields }
    }

    pub(super) fn require<'n>(&mut self, table: &Table<'n>, key: &str) -> Option<&'n Node> {
        let node = table.get(key);
        if node.is_none() && table.fields.is_some() {
            self.refuse(Diagnostic::error(table.span, format!("{} needs `{key}`", table.what)));
        }
        node
    }

    /// Reads each entry of a list such as `[[process]]`.
    pub(super) fn each<T>(
        &mut self,
        table: &Table,
        key: &str,
        mut read: impl FnMut(&mut Self, &Node) -> T,
    ) -> Vec<T> {
        let Some(node) = table.get(key) else { return Vec::new() };
        match &node.value {
            Content::List(items) => return items.iter().map(|item| read(self, item)).collect(),
            Content::Table(_) => self.refuse(
                Diagnostic::error(node.span, format!("`{key}` must be a list of tables"))
                    .help(format!("in TOML, start each one with `[[{key}]]`")),
            ),
            _ => self.mismatch(node, "a list of tables"),
        }
        Vec::new()
    }

    pub(super) fn text(&mut self, node: &Node) -> String {
        if node.text().is_none() {
            self.mismatch(node, "a string");
        }
        node.text().unwrap_or_default().into()
    }

    pub(super) fn flag(&mut self, node: &Node) -> bool {
        let flag = node.scalar().and_then(Value::as_bool);
        if flag.is_none() {
            self.mismatch(node, "`true` or `false`");
        }
        flag.unwrap_or_default()
    }

    /// Reads the text at `key`, which is empty if the key is absent.
    pub(super) fn prose(&mut self, table: &Table, key: &str) -> String {
        table.get(key).map(|node| self.text(node)).unwrap_or_default()
    }

    pub(super) fn name(&mut self, node: &Node) -> Name {
        let mut value = self.text(node);
        if value.len() > NAME_BYTES {
            let message = format!("this is longer than the limit of {NAME_BYTES} bytes");
            self.refuse(Diagnostic::error(node.span, message));
            value.clear();
        }
        Name { value, span: node.span }
    }

    /// Reads the name at `key`. An empty name counts as absent.
    pub(super) fn optional_name(&mut self, table: &Table, key: &str) -> Option<Name> {
        table.get(key).map(|node| self.name(node)).filter(|name| !name.value.is_empty())
    }

    pub(super) fn required_name(&mut self, table: &Table, key: &str) -> Name {
        let Some(node) = self.require(table, key) else {
            return Name { value: String::new(), span: table.span };
        };
        if node.text() == Some("") {
            self.refuse(Diagnostic::error(node.span, format!("`{key}` is empty")));
        }
        self.name(node)
    }

    /// Reads one name, or a list of names.
    pub(super) fn names(&mut self, node: Option<&Node>) -> Vec<Name> {
        match node.map(|node| &node.value) {
            Some(Content::List(items)) => items.iter().map(|item| self.name(item)).collect(),
            _ => node.map(|node| self.name(node)).into_iter().collect(),
        }
    }

    /// Reads the word at `key`, which must be one of `words`, and gives its meaning.
    pub(super) fn word<T: Copy>(
        &mut self,
        table: &Table,
        key: &str,
        words: &[(&str, T)],
    ) -> Option<T> {
        let Name { value, span } = self.optional_name(table, key)?;
        let found = words.iter().find(|(word, _)| *word == value);
        if found.is_none() {
            let error = Diagnostic::error(span, format!("unknown {key} `{value}`"));
            self.refuse(error.suggest_among(&value, "write one of", words.iter().map(|(w, _)| *w)));
        }
        found.map(|(_, meaning)| *meaning)
    }
}
