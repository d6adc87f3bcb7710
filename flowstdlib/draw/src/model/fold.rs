//! Which functions share a box: those that the author did not write.

use std::collections::{HashMap, HashSet};

use flowcore::manifest::{CALL_GATE, Function, Implementation, Manifest};
use flowcore::signature::Class;

pub(super) struct Group<'a> {
    pub(super) path: &'a str,
    /// The functions in the box, of which there is at least one.
    pub(super) functions: Vec<usize>,
    pub(super) fold: Option<Fold>,
    /// Whether it is drawn inside the frame of its own path, as a gate is.
    pub(super) is_framed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Fold {
    /// All of a built-in flow.
    Flow(&'static str),
    /// What `each` puts before its process.
    Each,
    /// What `each` puts after its process. In one box with `Each`, it would look like a loop.
    Collect,
}

pub(super) fn groups(manifest: &Manifest) -> Vec<Group<'_>> {
    // The functions of a built-in flow, and its gate, all have the position of its process.
    let (mut flows, mut with_each) = (HashMap::new(), HashSet::new());
    for function in &manifest.functions {
        let (process, name) = split(&function.path);
        if let Some(flow) = internal(function).and_then(flow_of).filter(|_| !process.is_empty()) {
            flows.entry((process, &function.position)).or_insert(Fold::Flow(flow));
        }
        if name == "(each)" && function.implementation == Implementation::Gate {
            with_each.insert(process);
        }
    }
    let wrapped = manifest.functions.iter().filter(|it| it.process_path() != it.path);
    let with_call: HashSet<_> = wrapped.map(Function::process_path).collect();
    let paths = manifest.functions.iter().map(|function| function.path.as_str());
    let around = paths.flat_map(paths_around);
    let around: HashSet<_> = around.collect();
    let (mut groups, mut known) = (Vec::new(), HashMap::new());
    for (index, function) in manifest.functions.iter().enumerate() {
        let (path, (parent, name)) = (function.path.as_str(), split(&function.path));
        let is_gate = function.implementation == Implementation::Gate;
        let (process, fold) = if with_each.contains(parent) && name.starts_with('(') {
            let is_after = internal(function).is_some() && name != "(step)";
            (parent, Some(if is_after { Fold::Collect } else { Fold::Each }))
        } else {
            let process = if is_gate { path } else { parent };
            (process, flows.get(&(process, &function.position)).copied())
        };
        let next = groups.len();
        let group = fold.map_or(next, |fold| *known.entry((process, fold)).or_insert(next));
        if group == next {
            let path = if fold.is_some() { process } else { path };
            let is_own_gate = is_gate && fold.is_none() && name != CALL_GATE;
            let has_lists = function.is_of_a_step() && around.contains(path);
            let is_framed =
                has_lists || with_each.contains(path) || with_call.contains(path) || is_own_gate;
            groups.push(Group { path, functions: Vec::new(), fold, is_framed });
        }
        groups[group].functions.push(index);
    }
    groups
}

/// The paths of the processes around a function, outermost first. No compiled flow is as deep as
/// the limit, which keeps an edited manifest from taking quadratic time.
pub(super) fn paths_around(path: &str) -> impl Iterator<Item = &str> {
    const MAX_DEPTH: usize = 1024;
    path.match_indices('/').take(MAX_DEPTH).map(|(end, _)| &path[..end])
}

fn internal(function: &Function) -> Option<&'static str> {
    flowstdlib::signature(&function.implementation)
        .filter(|it| it.class == Class::Internal)
        .map(|it| it.path)
}

/// An internal function is named after its flow, as `math/range_bounds` is.
fn flow_of(internal: &str) -> Option<&'static str> {
    flowstdlib::flow(internal.rsplit_once('_')?.0).map(|flow| flow.path)
}

/// Splits a process's path into the path of the flow around it, and its alias.
fn split(path: &str) -> (&str, &str) {
    path.rsplit_once('/').unwrap_or(("", path))
}
