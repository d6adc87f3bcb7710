//! Graphviz's language. Each box is a table, with a cell for each port.

use crate::model::{Carries, Kind, Link, Model, Node, Port, Visit};
use crate::style::FRAME_LINE;
use crate::text::escape;

pub(crate) fn write(model: &Model) -> String {
    let mut lines = vec![
        "digraph flow {".into(),
        format!("graph [fontname=Courier, labelloc=t, label=<{} >]", text(&model.frames[0].title)),
        "node [fontname=Courier, fontsize=11, shape=plain]".into(),
    ];
    lines.extend(model.walk().map(|visit| match visit {
        Visit::Open(frame) => format!(
            "subgraph cluster_{frame} {{ graph [label=<{} >, labeljust=l, style=rounded, \
             color=\"{FRAME_LINE}\"]",
            text(&model.frames[frame].title)
        ),
        Visit::Node(node) => format!("n{node} [label=<{}>]", table(&model.nodes[node])),
        Visit::Close => "}".into(),
    }));
    lines.extend(model.links.iter().map(|&Link { from, output, to, input }| {
        let carries = model.nodes[from].outputs[output].carries;
        let style = match carries {
            Carries::Output => "solid",
            Carries::Input => "dotted",
            Carries::Failure => "dashed",
        };
        let colour = carries.colour();
        format!("n{from}:o{output}:s -> n{to}:i{input}:n [style={style}, color=\"{colour}\"]")
    }));
    lines.join("\n") + "\n}\n"
}

fn table(node: &Node) -> String {
    let look = node.kind.look();
    let style = if node.kind == Kind::Gate { "" } else { " style=\"rounded\"" };
    let detail = if node.detail.is_empty() { "" } else { "<br/>" };
    format!(
        "<table cellborder=\"0\" cellspacing=\"0\" bgcolor=\"{}\" color=\"{}\"{style}>\
         {}<tr><td><b>{} </b>{detail}{}</td></tr>{}</table>",
        look.fill,
        look.line,
        row('i', &node.inputs),
        text(&node.title),
        Vec::from_iter(node.detail.iter().map(|line| text(line))).join("<br/>"),
        row('o', &node.outputs),
    )
}

fn row(side: char, ports: &[Port]) -> String {
    if ports.is_empty() {
        return String::new();
    }
    let cells = ports.iter().enumerate().map(|(index, port)| {
        let lines = Vec::from_iter(port.lines().map(|line| text(&line))).join("<br/>");
        let paper = if lines.is_empty() { "" } else { " bgcolor=\"white\"" };
        format!("<td port=\"{side}{index}\"{paper}>{lines}</td>")
    });
    format!("<tr><td><table border=\"0\"><tr>{}</tr></table></td></tr>", String::from_iter(cells))
}

/// Escapes a label. Graphviz expands `\N` and its like even in a table.
fn text(line: &str) -> String {
    escape(line).replace('\\', "\\\\")
}
