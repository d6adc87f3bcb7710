//! A Mermaid flowchart. It has no ports, so their names go on the wires.

use std::collections::BTreeSet;

use crate::model::{Carries, Kind, Link, Model, Node, Visit};

pub(crate) fn write(model: &Model) -> String {
    let mut lines = vec!["flowchart TD".into()];
    lines.extend(model.walk().map(|visit| match visit {
        Visit::Open(frame) => {
            format!("subgraph f{frame} [{}]", quoted([model.frames[frame].title.clone()]))
        }
        Visit::Node(node) => format!("n{node}{}", shape(&model.nodes[node])),
        Visit::Close => "end".into(),
    }));
    lines.extend(model.links.iter().map(|&Link { from, output, to, input }| {
        let (output, input) = (&model.nodes[from].outputs[output], &model.nodes[to].inputs[input]);
        let arrow = match output.carries {
            Carries::Output => "-->",
            Carries::Input => "-.->",
            Carries::Failure => "-.-x",
        };
        let target = (!input.name.is_empty()).then(|| format!("→ {}", input.name));
        match Vec::from_iter(output.lines().chain(target)) {
            words if words.is_empty() => format!("n{from} {arrow} n{to}"),
            words => format!("n{from} {arrow}|{}| n{to}", quoted(words)),
        }
    }));
    let kinds = BTreeSet::from_iter(model.nodes.iter().map(|node| node.kind));
    lines.extend(kinds.into_iter().map(Kind::look).map(|look| {
        let ink = crate::style::INK;
        format!("classDef {} fill:{},stroke:{},color:{ink}", look.name, look.fill, look.line)
    }));
    lines.join("\n  ") + "\n"
}

fn shape(node: &Node) -> String {
    let initialized = node.inputs.iter().filter(|input| !input.notes.is_empty());
    let initializers = initialized.map(|input| Vec::from_iter(input.lines()).join(" "));
    let text =
        quoted([node.title.clone()].into_iter().chain(node.detail.clone()).chain(initializers));
    let (open, close) = match node.kind {
        Kind::Gate => ("{{", "}}"),
        Kind::Context | Kind::OutsideStep => ("([", "])"),
        Kind::Wasm => ("[[", "]]"),
        Kind::Step | Kind::Library | Kind::Expr | Kind::Host => ("(", ")"),
    };
    format!("{open}{text}{close}:::{}", node.kind.look().name)
}

/// Mermaid finds HTML, Markdown, icons and directives in a label, so punctuation goes by number.
fn quoted(lines: impl IntoIterator<Item = String>) -> String {
    let safe = |letter: char| match letter {
        _ if letter.is_ascii_punctuation() && !"/,".contains(letter) => {
            format!("#{};", u32::from(letter))
        }
        _ => letter.into(),
    };
    let lines = lines.into_iter().filter(|line| !line.is_empty());
    let text = Vec::from_iter(lines.map(|line| String::from_iter(line.chars().map(safe))));
    format!("\"{}\"", if text.is_empty() { " ".into() } else { text.join("<br>") })
}
