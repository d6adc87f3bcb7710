//! The keys of a function.

use flowcore::Value;

use super::port::Side;
use super::{About, Name, Port, Reader};
use crate::diagnostic::Diagnostic;
use crate::syntax::Node;

pub(super) const FUNCTION: &[&str] =
    &["function", "description", "docs", "source", "type", "export", "impure", "input", "output"];

pub(crate) struct Function {
    pub(crate) name: Name,
    pub(crate) about: About,
    pub(crate) source: Name,
    /// The language that the key `type` gives.
    pub(crate) language: Option<Language>,
    pub(crate) export: Option<Name>,
    pub(crate) inputs: Vec<Port>,
    pub(crate) outputs: Vec<Port>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Language {
    Rust,
    Wasm,
    Python,
    JavaScript,
}

impl Language {
    /// The language of files with this extension, which is in lower case.
    pub(crate) fn of_extension(extension: &str) -> Option<Language> {
        match extension {
            "rs" => Some(Language::Rust),
            "wasm" | "wat" => Some(Language::Wasm),
            "py" => Some(Language::Python),
            "js" | "mjs" | "cjs" => Some(Language::JavaScript),
            _ => None,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Language::Rust => "Rust",
            Language::Wasm => "WASM",
            Language::Python => "Python",
            Language::JavaScript => "JavaScript",
        }
    }
}

impl Reader<'_> {
    pub(super) fn function(&mut self, root: &Node) -> Function {
        let table = self.table(root, "a function", FUNCTION);
        if let Some(node) = table.get("impure") {
            match node.scalar().and_then(Value::as_bool) {
                Some(false) => {}
                Some(true) => self.refuse(
                    Diagnostic::error(node.span, "only context functions may be impure")
                        .help("send the result to a `context://` function that has the effect"),
                ),
                None => self.mismatch(node, "`true` or `false`"),
            }
        }
        let function = Function {
            name: self.required_name(&table, "function"),
            about: self.about(&table),
            source: self.required_name(&table, "source"),
            language: self.word(
                &table,
                "type",
                &[("rust", Language::Rust), ("wasm", Language::Wasm)],
            ),
            export: self.optional_name(&table, "export"),
            inputs: self.ports(&table, Side::FunctionInput),
            outputs: self.ports(&table, Side::FunctionOutput),
        };
        let understood = self.understood();
        for (ports, side) in [(&function.inputs, "input"), (&function.outputs, "output")] {
            if ports.is_empty() && understood {
                let message = format!("a function needs at least one {side}");
                self.refuse(Diagnostic::error(function.name.span, message));
            }
        }
        function
    }
}
