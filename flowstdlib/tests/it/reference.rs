//! Keeps the tables of `docs/library.md` the same as the signatures and flow definitions.

use std::{env, fs};

use flowcore::Value;
use flowcore::signature::{Class, Port, Signature};
use flowstdlib::{FLOWS, FUNCTIONS, Flow};

use crate::flows::{list, parse, text};

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/library.md");
const REWRITE: &str = "UPDATE_DOCS=1 cargo test -p flowstdlib";

/// A row of a table.
struct Entry {
    path: &'static str,
    inputs: String,
    outputs: String,
    doc: String,
}

impl Entry {
    fn of_function(signature: &Signature) -> Entry {
        let describe = |port: &Port| {
            let note = port.default.map(|default| format!("default `{default}`"));
            (port.name, port.types.to_string(), note.unwrap_or_default())
        };
        Entry {
            path: signature.path,
            inputs: cell(signature.inputs.iter().map(describe)),
            outputs: cell(signature.outputs.iter().map(describe)),
            doc: signature.doc.into(),
        }
    }

    fn of_flow(flow: &Flow) -> Entry {
        fn describe(port: &Value) -> (&str, String, String) {
            let types = match port.as_object().unwrap().get("type") {
                Some(Value::Array(types)) => {
                    Vec::from_iter(types.iter().filter_map(Value::as_str)).join("|")
                }
                _ => text(port, "type").into(),
            };
            (text(port, "name"), types, text(port, "kind").into())
        }
        let definition = parse(flow);
        Entry {
            path: flow.path,
            inputs: cell(list(&definition, "input").iter().map(describe)),
            outputs: cell(list(&definition, "output").iter().map(describe)),
            doc: format!("A flow. {}", text(&definition, "description")),
        }
    }
}

/// Lists ports from their names, types and notes. Neighbours that are alike share a line.
fn cell<'a>(ports: impl Iterator<Item = (&'a str, String, String)>) -> String {
    let ports: Vec<_> = ports.collect();
    let lines = ports.chunk_by(|a, b| (&a.1, &a.2) == (&b.1, &b.2)).map(|alike| {
        let names = alike.iter().map(|port| if port.0.is_empty() { "_" } else { port.0 });
        let (_, types, note) = &alike[0];
        let types = if types.is_empty() { "any".into() } else { types.replace('|', " or ") };
        let note = if note.is_empty() { String::new() } else { format!(" ({note})") };
        format!("`{}`: {types}{note}", Vec::from_iter(names).join("`, `"))
    });
    Vec::from_iter(lines).join("<br>")
}

fn tables(prefix: &str, entries: impl Iterator<Item = Entry>) -> String {
    let mut entries: Vec<_> = entries.collect();
    entries.sort_by_key(|entry| entry.path);
    let (mut page, mut current_group) = (String::new(), "");
    for Entry { path, inputs, outputs, doc } in entries {
        let (group, name) = path.split_once('/').unwrap();
        if group != current_group {
            page += &format!("\n## `{prefix}{group}/`\n\n");
            page += "| function | inputs | outputs | behaviour |\n|---|---|---|---|\n";
            current_group = group;
        }
        page += &format!("| `{name}` | {inputs} | {outputs} | {} |\n", doc.replace('|', "\\|"));
    }
    page
}

#[test]
fn the_reference_is_current() {
    let marker = format!("<!-- The rest of this page is written by `{REWRITE}`. -->\n");
    let page = fs::read_to_string(PAGE).unwrap().replace("\r\n", "\n");
    let (notes, _) = page.split_once(&marker).expect("the page has its marker");

    let signatures = FUNCTIONS.iter().map(|native| &native.signature);
    let public = signatures.filter(|signature| signature.class != Class::Internal);
    let library = public.map(Entry::of_function).chain(FLOWS.iter().map(Entry::of_flow));
    let context = flowcore::context::ALL.iter().map(Entry::of_function);
    let current =
        [notes, &marker, &tables("lib://flowstdlib/", library), &tables("context://", context)]
            .concat();

    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(PAGE, current).unwrap();
    } else {
        assert!(page == current, "docs/library.md is out of date: run `{REWRITE}`");
    }
}
