//! The kinds of value that steps take: expressions, texts, fields and tables of them.

use flowcore::Value;
use flowcore::step::{Pairs, Shape};

use crate::definition::reader::Reader;
use crate::diagnostic::Diagnostic;
use crate::syntax::{Content, Field, Node};

/// A string as CEL, or TOML, would have it.
fn quoted(text: &str) -> String {
    Value::from(text).to_string()
}

/// The expression for the field with this name.
fn field(name: &str) -> String {
    format!("this[{}]", quoted(name))
}

/// A value on one line, as TOML would have it.
pub(super) fn inline(node: &Node) -> String {
    match &node.value {
        Content::List(items) => {
            format!("[{}]", Vec::from_iter(items.iter().map(inline)).join(", "))
        }
        Content::Table(fields) => {
            let fields =
                fields.iter().map(|(key, node)| format!("{} = {}", key.value, inline(node)));
            format!("{{ {} }}", Vec::from_iter(fields).join(", "))
        }
        _ => match node.scalar().and_then(Value::as_str) {
            Some(text) if text.contains(['"', '\\']) && !text.contains(['\'', '\n']) => {
                format!("'{text}'")
            }
            _ => node.to_value().to_string(),
        },
    }
}

impl Reader<'_> {
    /// Reads an expression. A number or a boolean stands for itself, and a list or a table is one
    /// of expressions.
    pub(super) fn step_expression(&mut self, node: &Node) -> String {
        // The line break ends any comment in a part.
        let mut part = |node| format!("({}\n)", self.step_expression(node));
        match &node.value {
            Content::List(items) => {
                format!("[{}]", Vec::from_iter(items.iter().map(part)).join(", "))
            }
            Content::Table(fields) => {
                let fields = fields
                    .iter()
                    .map(|(key, node)| format!("{}: {}", quoted(&key.value), part(node)));
                format!("{{{}}}", Vec::from_iter(fields).join(", "))
            }
            _ => node
                .scalar()
                .and_then(Value::as_str)
                .map_or_else(|| node.to_value().to_string(), String::from),
        }
    }

    /// Reads one expression, or a list of at least one.
    pub(super) fn step_expressions(&mut self, node: &Node) -> Vec<String> {
        self.one_or_more(node).iter().map(|node| self.step_expression(node)).collect()
    }

    /// Reads a text. A number or a boolean stands for its own.
    pub(in crate::definition) fn step_text(&mut self, node: &Node) -> String {
        match node.scalar().filter(|_| node.text().is_none()) {
            Some(scalar) if !scalar.is_null() => scalar.to_string(),
            _ => self.text(node),
        }
    }

    pub(in crate::definition) fn one_or_more<'n>(&mut self, node: &'n Node) -> &'n [Node] {
        let Content::List(items) = &node.value else { return std::slice::from_ref(node) };
        if items.is_empty() {
            self.refuse(Diagnostic::error(node.span, "this list is empty"));
        }
        items
    }

    pub(super) fn filled_table<'n>(&mut self, node: &'n Node, what: &str) -> &'n [Field] {
        let fields = self.open_table(node, what);
        if fields.is_some_and(<[_]>::is_empty) {
            self.refuse(Diagnostic::error(node.span, "this table is empty"));
        }
        fields.unwrap_or_default()
    }

    /// Reads a table of expressions, which may be absent.
    pub(super) fn pairs(&mut self, node: Option<&Node>) -> Pairs {
        let fields =
            node.and_then(|node| self.open_table(node, "a table such as `{ NAME = \"EXPR\" }`"));
        let fields = fields.unwrap_or_default().iter();
        fields.map(|(name, node)| (name.value.clone(), self.step_expression(node))).collect()
    }

    pub(super) fn shape(&mut self, node: &Node) -> Shape {
        match &node.value {
            Content::Table(_) => Shape::Object(self.pairs(Some(node))),
            Content::List(items) => {
                Shape::List(items.iter().map(|it| self.step_expression(it)).collect())
            }
            _ => Shape::Value(self.step_expression(node)),
        }
    }

    /// Reads a field, a list of fields, or a table of expressions.
    pub(super) fn step_keys(&mut self, node: &Node) -> Pairs {
        if let Content::Table(_) = node.value {
            self.filled_table(node, "");
            return self.pairs(Some(node));
        }
        let mut keys = Pairs::new();
        for node in self.one_or_more(node) {
            let name = self.text(node);
            if name == "this" || name.contains("{{") || keys.iter().any(|(other, _)| *other == name)
            {
                let error = Diagnostic::error(node.span, "this must be the name of a field, once");
                self.refuse(error.help("for any other key, write a table: `{ NAME = \"EXPR\" }`"));
            }
            keys.push((name.clone(), field(&name)));
        }
        keys
    }

    /// Reads `on`, as pairs of expressions over a record and over one of the other stream.
    pub(super) fn join_keys(&mut self, node: &Node) -> Pairs {
        if let Content::Table(_) = node.value {
            let fields = self.filled_table(node, "").iter();
            return fields
                .map(|(own, other)| (field(&own.value), field(&self.text(other))))
                .collect();
        }
        self.step_keys(node).into_iter().map(|(_, key)| (key.clone(), key)).collect()
    }
}
