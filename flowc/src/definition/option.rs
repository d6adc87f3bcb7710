//! The keys of a flow's options.

use flowcore::option::{FlowOption, MAX_OPTIONS, OptionKind};

use super::Name;
use super::reader::{Reader, Table};
use crate::diagnostic::Diagnostic;
use crate::syntax::{Content, Node, Spanned};

pub(super) const OPTION: &[&str] = &["default", "type", "help", "env", "secret"];

impl Reader<'_> {
    /// Reads the options of a flow, each with the place of its name.
    pub(super) fn options(&mut self, flow: &Table) -> Vec<Spanned<FlowOption>> {
        let written =
            flow.get("option").and_then(|node| self.open_table(node, "a table of options"));
        let written = written.unwrap_or_default();
        if let Some((extra, _)) = written.get(MAX_OPTIONS) {
            let message = format!("a flow may have at most {MAX_OPTIONS} options");
            self.refuse(Diagnostic::error(extra.span, message));
        }
        written.iter().take(MAX_OPTIONS).map(|(name, node)| self.option(name, node)).collect()
    }

    fn option(&mut self, name: &Name, node: &Node) -> Spanned<FlowOption> {
        self.check_option_name(name);
        let mut option = FlowOption { name: name.value.clone(), ..FlowOption::default() };
        if !matches!(node.value, Content::Table(_)) {
            let error = Diagnostic::error(node.span, "an option is a table");
            self.refuse(error.help("write `{ default = VALUE }` or `{ type = \"string\" }`"));
            return Spanned { value: option, span: name.span };
        }
        let table = self.table(node, "an option", OPTION);
        option.help = self.prose(&table, "help");
        option.env = self.optional_name(&table, "env").map(|env| self.variable_name(env));
        option.secret = table.get("secret").is_some_and(|node| self.flag(node));
        let declared = self.word(&table, "type", &OptionKind::ALL);
        option.kind = match table.get("default") {
            Some(default) => self.kind_of_default(default, declared),
            None => declared.unwrap_or_default(),
        };
        let is_a_flag = option.kind == OptionKind::Boolean;
        option.default =
            table.get("default").map(Node::to_value).or(is_a_flag.then(|| false.into()));
        if let Some(secret) = table.get("secret")
            && option.secret
            && option.kind != OptionKind::String
        {
            self.refuse(Diagnostic::error(secret.span, "only a string option can be secret"));
        }
        Spanned { value: option, span: name.span }
    }

    fn kind_of_default(&mut self, default: &Node, declared: Option<OptionKind>) -> OptionKind {
        let value = default.to_value();
        let fitting = OptionKind::ALL.into_iter().find(|(_, kind)| kind.admits(&value));
        let kind = declared.or(fitting.map(|(_, kind)| kind));
        if !kind.is_some_and(|kind| kind.admits(&value)) {
            let any = "a string, a number, a boolean, or a list of strings or of numbers";
            let message = format!("the default must be {}", kind.map_or(any, OptionKind::in_words));
            self.refuse(Diagnostic::error(default.span, message));
        }
        kind.unwrap_or_default()
    }

    fn check_option_name(&mut self, Name { value: name, span }: &Name) {
        let is_a_word = name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        if name == "help" {
            let error = Diagnostic::error(*span, "an option cannot be named `help`");
            self.refuse(error.help("`--help` lists the options"));
        } else if !is_a_word {
            let message = "an option's name is a letter and then letters, digits and `_`";
            let error = Diagnostic::error(*span, message);
            self.refuse(error.help("`option.max_rows` is given as `--max-rows`"));
        }
    }

    fn variable_name(&mut self, name: Name) -> String {
        if name.value.contains(['=', '\0', '$']) {
            let message = "`env` is the bare name of a variable, such as `API_TOKEN`";
            self.refuse(Diagnostic::error(name.span, message));
        }
        name.value
    }
}
