//! A function or flow, as its user needs to know it.

use std::collections::HashSet;
use std::fmt::Write;

use flowcore::signature::Signature;
use serde_json::Value as Json;

use super::markdown::{columns, to_plain};
use crate::definition::{self, About, Definition, InputKind, Port, Repeat};
use crate::diagnostic::{Report, harmless};
use crate::source::{Finder, Location, Place};

/// The folder of the manual, whose pages the links of built-in entries name.
const MANUAL: &str = "docs/";

pub(crate) struct Entry {
    /// What a process writes to run it.
    pub(super) source: String,
    /// A few sentences of Markdown.
    pub(super) description: String,
    /// Longer text, in Markdown.
    pub(super) docs: String,
    is_built_in: bool,
    /// The default alias.
    name: String,
    inputs: Vec<Port>,
    outputs: Vec<Port>,
}

impl Entry {
    pub(super) fn built_in(prefix: &str, signature: &Signature) -> Entry {
        Entry {
            source: format!("{prefix}{}", signature.path),
            description: signature.doc.into(),
            docs: String::new(),
            is_built_in: true,
            name: signature.name().into(),
            inputs: signature.inputs.iter().map(Port::built_in).collect(),
            outputs: signature.outputs.iter().map(Port::built_in).collect(),
        }
    }

    /// Gives `None` for a faulty file, which compiling explains.
    pub(crate) fn defined_in(file: &Location, finder: &mut Finder) -> Option<Entry> {
        let mut report = Report::default();
        let tree = finder.parse(file, &mut report).ok()?;
        let (name, About { description, docs }, inputs, outputs) =
            match definition::read(&tree, &mut report.diagnostics)? {
                Definition::Flow(flow) => (flow.name, flow.about, flow.inputs, flow.outputs),
                Definition::Function(one) => (one.name, one.about, one.inputs, one.outputs),
            };
        let docs = if docs.ends_with(".md") {
            page(&docs, file, finder).unwrap_or_default()
        } else {
            docs
        };
        Some(Entry {
            source: finder.shortest_source(file),
            description,
            docs,
            is_built_in: matches!(file.place, Place::Builtin(_)),
            name: name.value,
            inputs,
            outputs,
        })
    }

    /// The first sentence of the description.
    pub(super) fn summary(&self) -> String {
        let text = Vec::from_iter(to_plain(&self.description).text.split_whitespace()).join(" ");
        text.split_inclusive(". ").next().unwrap_or_default().trim_end().into()
    }

    pub(crate) fn explain(&self) -> String {
        let (description, docs) = (to_plain(&self.description), to_plain(&self.docs));
        let links = self.links(description.links.into_iter().chain(docs.links));
        let parts = [
            self.source.clone(),
            description.text,
            docs.text,
            table("inputs", &self.inputs),
            table("outputs", &self.outputs),
            links,
            self.snippet(),
        ];
        let parts = parts.iter().filter(|part| !part.is_empty()).map(|part| harmless(part) + "\n");
        Vec::from_iter(parts).join("\n")
    }

    /// Lists where the links of the text lead, each destination once.
    fn links(&self, links: impl Iterator<Item = (String, String)>) -> String {
        let mut seen = HashSet::new();
        let rows = links.filter(|(_, to)| seen.insert(to.clone())).map(|(words, to)| {
            let folder = if self.is_built_in && !to.contains("://") { MANUAL } else { "" };
            vec![words, format!("{folder}{to}")]
        });
        let lines = columns(&Vec::from_iter(rows));
        if lines.is_empty() { String::new() } else { format!("see also:\n{}", lines.join("\n")) }
    }

    /// A process to paste into a flow.
    fn snippet(&self) -> String {
        let mut snippet = format!("[[process]]\nsource = {}", Json::from(&*self.source));
        for (key, ports) in [("to", &self.inputs), ("from", &self.outputs)] {
            let route = |port: &Port| {
                Json::from(format!("{}/{}", self.name, port.name).trim_end_matches('/')).to_string()
            };
            if !ports.is_empty() {
                let _ = write!(
                    snippet,
                    "\n# connect {key} {}",
                    Vec::from_iter(ports.iter().map(route)).join(", ")
                );
            }
        }
        snippet
    }
}

/// The Markdown file that a definition names.
fn page(name: &str, definition: &Location, finder: &mut Finder) -> Option<String> {
    let local = !name.contains("://");
    let file = local
        .then(|| finder.file(name, definition, 0).ok())?
        .filter(|file| finder.library_of(file).is_some());
    let bytes = finder.read_small(&file?).ok()?;
    flowcore::text::decode_as(&bytes, flowcore::text::Encoding::Guess).ok().map(|it| it.text)
}

fn table(title: &str, ports: &[Port]) -> String {
    let name =
        |port: &Port| if port.name.is_empty() { "(unnamed)".into() } else { port.name.clone() };
    let width = ports.iter().map(|port| name(port).chars().count()).max().unwrap_or(0);
    let rows = ports.iter().map(|port| {
        let note = match (&port.default, &port.initializer, port.kind) {
            (Some(value), ..) => format!(", by default {value}"),
            (_, Some(set), _) if set.repeat == Repeat::Once => format!(", once {}", set.value),
            (_, Some(set), _) => format!(", always {}", set.value),
            (.., Some(InputKind::Parameter)) => ", a parameter".into(),
            _ => String::new(),
        };
        format!("\n  {:width$}  {}{note}", name(port), port.types)
    });
    if ports.is_empty() { String::new() } else { format!("{title}:{}", String::from_iter(rows)) }
}
