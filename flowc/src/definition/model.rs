//! The keys of a flow's models.

use flowcore::limits::PARALLEL_CALLS;
use flowcore::manifest::{Retry, Settings};
use flowcore::step::{Api, Model};

use super::Name;
use super::reader::{Reader, Table};
use crate::diagnostic::Diagnostic;
use crate::syntax::{Content, Node};

pub(super) const MODEL: &[&str] = &[
    "api",
    "name",
    "url",
    "key",
    "headers",
    "max_tokens",
    "params",
    "structured",
    "timeout",
    "retry",
    "max_parallel",
    "rate",
    "max_wait",
    "command",
    "health",
    "start_timeout",
];
pub(super) const APIS: &[(&str, Api)] = &[("openai", Api::OpenAi), ("anthropic", Api::Anthropic)];

const MAX_PARALLEL: u32 = 8;
/// These four are the defaults of the APIs' own clients.
const TIMEOUT_MICROS: u64 = 600_000_000;
const MAX_PAUSE_MICROS: u64 = 120_000_000;
const RETRIES: u32 = 2;
const FIRST_DELAY_MICROS: u64 = 500_000;

#[derive(Clone)]
pub(crate) struct Declared {
    pub(crate) model: Model,
    /// The timeout and the retries of each request.
    pub(crate) settings: Settings,
    /// Its table, in which a message can find the value at fault.
    pub(crate) node: Node,
}

/// What a flow says about models.
#[derive(Clone, Default)]
pub(crate) struct Models {
    pub(crate) declared: Vec<Declared>,
    pub(crate) max_tokens_total: Option<Node>,
}

impl Reader<'_> {
    pub(super) fn models(&mut self, flow: &Table) -> Models {
        let written = flow.get("model").and_then(|node| self.open_table(node, "a table of models"));
        let declared =
            written.unwrap_or_default().iter().map(|(name, node)| self.model(name, node));
        Models {
            declared: declared.collect(),
            max_tokens_total: flow.get("max_tokens_total").cloned(),
        }
    }

    fn model(&mut self, alias: &Name, node: &Node) -> Declared {
        let is_fit = |c: char| c.is_ascii_alphanumeric() || "_-.".contains(c);
        if !(1..=64).contains(&alias.value.len()) || !alias.value.chars().all(is_fit) {
            let message = "a model's name has up to 64 letters, digits, `_`, `-` and `.`";
            self.refuse(Diagnostic::error(alias.span, message));
        }
        let table = self.table(node, "a model", MODEL);
        self.require(&table, "api");
        self.check_server_keys(&table);
        let Settings { timeout_micros, retry, max_parallel, rate, .. } = self.settings(&table);
        if let Some(node) =
            table.get("max_parallel").filter(|_| max_parallel > Some(PARALLEL_CALLS))
        {
            let message = format!("a model takes at most {PARALLEL_CALLS} requests at once");
            self.refuse(Diagnostic::error(node.span, message));
        }
        let usual =
            Retry { max: RETRIES, initial_delay_micros: FIRST_DELAY_MICROS, ..Retry::default() };
        let retry = retry.unwrap_or(usual);
        let headers =
            table.get("headers").and_then(|node| self.open_table(node, "a table of headers"));
        let headers = headers.unwrap_or_default().iter();
        let command = table.get("command").map(|node| self.one_or_more(node)).unwrap_or_default();
        let value = |key| table.get(key).map(Node::to_value);
        let model = Model {
            alias: alias.value.clone(),
            api: self.word(&table, "api", APIS).unwrap_or_default(),
            name: match table.get("name") {
                None if !command.is_empty() => alias.value.clone(),
                _ => self.required_name(&table, "name").value,
            },
            url: self.optional_text(&table, "url"),
            key: self.optional_text(&table, "key"),
            headers: headers.map(|(name, it)| (name.value.clone(), self.step_text(it))).collect(),
            max_tokens: value("max_tokens"),
            params: self.params(&table),
            structured: table.get("structured").map(|node| self.flag(node)),
            command: command.iter().map(|word| self.step_text(word)).collect(),
            health: self.optional_text(&table, "health"),
            start_timeout: value("start_timeout"),
            max_parallel: max_parallel.unwrap_or(MAX_PARALLEL),
            interval_micros: rate.map_or(0, |it| it.period_micros.div_ceil(it.jobs.into())),
            max_wait: value("max_wait"),
            max_pause_micros: retry.max_delay_micros.max(MAX_PAUSE_MICROS),
        };
        let settings = Settings {
            timeout_micros: timeout_micros.or(Some(TIMEOUT_MICROS)),
            retry: Some(retry),
            // The model's own limit counts its requests, together with those of other steps.
            max_parallel: Some(PARALLEL_CALLS),
            ..Settings::default()
        };
        Declared { model, settings, node: node.clone() }
    }

    fn check_server_keys(&mut self, table: &Table) {
        match (table.get("command"), table.get("url")) {
            (Some(command), Some(url)) => {
                let error = Diagnostic::error(url.span, "a model has `url` or `command`, not both");
                self.refuse(error.related(Some(command.span), "its command is here"));
            }
            (Some(command), _) if !matches!(command.value, Content::List(_)) => {
                self.mismatch(
                    command,
                    "a list of the program and its arguments, as there is no shell",
                );
            }
            (Some(_), _) => {}
            (None, _) => self.refuse_without(table, &["health", "start_timeout"], "command"),
        }
    }
}
