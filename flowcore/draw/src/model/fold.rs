//! Which functions share a box: those that the author wrote as one process.

use std::collections::HashMap;

use flowcore::manifest::{Function, Implementation, Manifest};
use flowcore::signature::Class;

pub(super) struct Group<'a> {
    pub(super) path: &'a str,
    /// Never empty.
    pub(super) functions: Vec<usize>,
    /// The built-in flow that they make up, if they do.
    pub(super) runs: Option<&'static str>,
}

pub(super) fn groups(manifest: &Manifest) -> Vec<Group<'_>> {
    // The functions of a built-in flow, and its gate, all have the position of its process.
    let mut folded = HashMap::new();
    for function in &manifest.functions {
        if let Some(flow) = built_in_flow(function) {
            folded.entry((parent(&function.path), &function.position)).or_insert(flow);
        }
    }
    let (mut groups, mut known) = (Vec::new(), HashMap::new());
    for (index, function) in manifest.functions.iter().enumerate() {
        let Function { path, position, implementation, .. } = function;
        let process = if *implementation == Implementation::Gate { path } else { parent(path) };
        let runs = folded.get(&(process, position)).copied().filter(|_| !process.is_empty());
        let mut group = groups.len();
        if runs.is_some() {
            group = *known.entry((process, position)).or_insert(group);
        }
        if group == groups.len() {
            let path = if runs.is_some() { process } else { path };
            groups.push(Group { path, functions: Vec::new(), runs });
        }
        groups[group].functions.push(index);
    }
    groups
}

/// An internal function is named after its flow, as `math/range_bounds` is.
fn built_in_flow(function: &Function) -> Option<&'static str> {
    let Implementation::Library(path) = &function.implementation else { return None };
    flowstdlib::function(path).filter(|native| native.signature.class == Class::Internal)?;
    flowstdlib::FLOWS.iter().map(|flow| flow.path).find(|flow| path.starts_with(flow))
}

fn parent(path: &str) -> &str {
    path.rsplit_once('/').map_or("", |(parent, _)| parent)
}
