//! The graph of imports within one crate.
//!
//! Its nodes are the top-level modules, and each item that the crate's root defines. A name that
//! the root imports or re-exports stands for the module that it comes from.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use crate::source::{Item, braced, items, paths, read, word};

const DEFINING_WORDS: [&str; 7] = ["fn", "struct", "enum", "trait", "type", "static", "const"];

#[derive(Default)]
pub(crate) struct Graph {
    /// The node that each name in the crate's root stands for.
    nodes: BTreeMap<String, String>,
    /// The nodes that each node imports.
    edges: BTreeMap<String, BTreeSet<String>>,
}

impl Graph {
    /// Reads the crate whose root is `file`.
    pub(crate) fn of(file: &Path) -> Graph {
        let (root, mut graph) = (items(read(file)), Graph::default());
        let of_kind = |kind| root.iter().filter(move |item| word(item, 0) == kind);
        graph.nodes.extend(of_kind("mod").map(|item| (word(item, 1), word(item, 1))));
        for path in of_kind("use").flat_map(|item| paths(&item[1..])) {
            if let Some(module) = graph.node_from_root(&path.segments) {
                assert!(path.alias != "*", "a glob of `{module}` hides where names come from");
                graph.nodes.entry(path.alias).or_insert(module);
            }
        }
        for name in root.iter().filter_map(defined_name) {
            graph.nodes.entry(name.clone()).or_insert(format!("crate::{name}"));
        }
        for item in &root {
            match &*word(item, 0) {
                "mod" => graph.add_module(&word(item, 1), item, file.parent().unwrap(), 1),
                _ => graph.add_root_item(item),
            }
        }
        graph
    }

    /// Returns the node that a path names, if the path is written in the crate's root.
    fn node_from_root(&self, segments: &[String]) -> Option<String> {
        let name = segments.iter().find(|it| !matches!(it.as_str(), "crate" | "self"))?;
        self.nodes.get(name).cloned()
    }

    /// Adds the imports of a definition or an `impl` block in the crate's root.
    fn add_root_item(&mut self, item: &Item) {
        let owner = match defined_name(item) {
            Some(name) => Some(format!("crate::{name}")),
            None if word(item, 0) == "impl" => {
                let header = paths(&item[..item.len() - 1]);
                header.iter().rev().find_map(|path| self.node_from_root(&path.segments))
            }
            None => None,
        };
        let Some(owner) = owner else { return };
        for path in paths(item) {
            // A lone word that spells a module's name is a variable.
            let is_variable = |node: &String| path.segments == [node.clone()];
            let used = self.node_from_root(&path.segments).filter(|node| !is_variable(node));
            self.edges.entry(owner.clone()).or_default().extend(used);
        }
    }

    /// Adds to `node` the imports of the module that `declaration` declares, and of those in it.
    /// The module is `depth` levels below the root, and its file is in `folder`.
    fn add_module(&mut self, node: &str, declaration: &Item, folder: &Path, depth: usize) {
        let folder = folder.join(word(declaration, 1));
        let body = braced(&declaration[2]).unwrap_or_else(|| {
            let file = folder.with_extension("rs");
            read(&if file.exists() { file } else { folder.join("mod.rs") })
        });
        for item in items(body) {
            if word(&item, 0) == "mod" {
                self.add_module(node, &item, &folder, depth + 1);
                continue;
            }
            for path in paths(&item) {
                let supers = path.segments.iter().take_while(|it| *it == "super").count();
                let name = match &*path.segments[0] {
                    "crate" => path.segments.get(1),
                    _ => path.segments.get(supers).filter(|_| supers == depth),
                };
                let Some(name) = name else { continue };
                assert!(name != "*", "a glob of the root hides what `{node}` imports");
                self.edges.entry(node.into()).or_default().extend(self.nodes.get(name).cloned());
            }
        }
    }

    pub(crate) fn imports(&self, from: &str, to: &str) -> bool {
        self.edges.get(from).is_some_and(|used| used.contains(to))
    }

    /// Returns one cycle, written as `a -> b -> a`, if there is any.
    pub(crate) fn cycle(&self) -> Option<String> {
        let mut visited = BTreeSet::new();
        self.edges.keys().find_map(|node| self.search(node, &mut Vec::new(), &mut visited))
    }

    fn search<'a>(
        &'a self,
        node: &'a str,
        trail: &mut Vec<&'a str>,
        visited: &mut BTreeSet<&'a str>,
    ) -> Option<String> {
        if let Some(start) = trail.iter().position(|earlier| *earlier == node) {
            return Some(format!("{} -> {node}", trail[start..].join(" -> ")));
        }
        if !visited.insert(node) {
            return None;
        }
        trail.push(node);
        let mut others = self.edges.get(node).into_iter().flatten().filter(|used| *used != node);
        let cycle = others.find_map(|used| self.search(used, trail, visited));
        trail.pop();
        cycle
    }
}

/// Returns the name of the function, type or constant that an item defines.
fn defined_name(item: &Item) -> Option<String> {
    let words = (0..item.len()).map(|index| word(item, index));
    let mut words = words.filter(|word| !matches!(&**word, "" | "async" | "unsafe" | "extern"));
    let is_defining = |word: &String| DEFINING_WORDS.contains(&&**word);
    words.next().filter(is_defining)?;
    words.find(|word| !is_defining(word))
}
