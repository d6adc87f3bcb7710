//! The keys of the step `ask`.

use flowcore::Value;
use flowcore::step;

use crate::definition::Name;
use crate::definition::reader::{Reader, Table};
use crate::diagnostic::Diagnostic;
use crate::syntax::{Content, Node};

const TOOL: &[&str] = &["source", "name", "description", "schema"];

pub(crate) struct Ask {
    /// The keys that name nothing else.
    pub(crate) own: step::Ask,
    /// It is empty if the step leaves the choice to a flow that has only one model.
    pub(crate) models: Vec<Name>,
    /// A table, or the name of a file.
    pub(crate) schema: Option<Node>,
    pub(crate) tools: Vec<Tool>,
    pub(crate) stop: Vec<Name>,
}

/// A source, and what the step says of it in place of its own words.
pub(crate) struct Tool {
    pub(crate) source: Name,
    pub(crate) name: Option<Name>,
    pub(crate) description: Option<String>,
    pub(crate) schema: Option<Node>,
}

impl Reader<'_> {
    pub(super) fn ask(&mut self, prompt: &Node, table: &Table) -> Ask {
        self.refuse_without(table, &["repairs"], "schema");
        self.refuse_without(table, &["stop", "max_rounds"], "tools");
        let value = |key| table.get(key).map(Node::to_value);
        let [models, tools] = ["model", "tools"]
            .map(|key| table.get(key).map(|node| self.one_or_more(node)).unwrap_or_default());
        let own = step::Ask {
            prompt: self.text(prompt),
            system: self.optional_text(table, "system"),
            history: table.get("history").map(|node| self.step_expression(node)),
            repairs: value("repairs"),
            max_rounds: value("max_rounds"),
            max_tokens: value("max_tokens"),
            params: self.params(table),
            redact: table.get("redact").and_then(|node| self.patterns(node)),
            full: table.get("full").is_some_and(|node| self.flag(node)),
            ..step::Ask::default()
        };
        Ask {
            own,
            models: models.iter().map(|node| self.name(node)).collect(),
            schema: table.get("schema").cloned(),
            tools: tools.iter().map(|node| self.tool(node)).collect(),
            stop: self.names(table.get("stop")),
        }
    }

    fn tool(&mut self, node: &Node) -> Tool {
        if !matches!(node.value, Content::Table(_)) {
            return Tool { source: self.name(node), name: None, description: None, schema: None };
        }
        let table = self.table(node, "a tool", TOOL);
        Tool {
            source: self.required_name(&table, "source"),
            name: self.optional_name(&table, "name"),
            description: table.get("description").map(|node| self.text(node)),
            schema: table.get("schema").cloned(),
        }
    }

    fn patterns(&mut self, redact: &Node) -> Option<Vec<String>> {
        match (&redact.value, redact.scalar().and_then(Value::as_bool)) {
            (Content::List(patterns), _) => Some(patterns.iter().map(|it| self.text(it)).collect()),
            (_, Some(is_on)) => is_on.then(Vec::new),
            _ => {
                self.mismatch(redact, "`true`, `false` or a list of regular expressions");
                None
            }
        }
    }

    /// Reads the further fields of a request.
    pub(in crate::definition) fn params(&mut self, table: &Table) -> Vec<(String, Value)> {
        let what = "a table such as `{ temperature = 0 }`";
        let fields = table.get("params").and_then(|node| self.open_table(node, what));
        fields
            .unwrap_or_default()
            .iter()
            .map(|(key, it)| (key.value.clone(), it.to_value()))
            .collect()
    }

    /// Refuses `keys` that would do nothing, because the table lacks the key `needed`.
    pub(in crate::definition) fn refuse_without(
        &mut self,
        table: &Table,
        keys: &[&str],
        needed: &str,
    ) {
        for key in keys.iter().filter(|_| table.get(needed).is_none()) {
            if let Some(node) = table.get(key) {
                self.refuse(Diagnostic::error(node.span, format!("`{key}` needs `{needed}`")));
            }
        }
    }
}
