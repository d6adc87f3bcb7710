//! Which functions share a box: those that the author did not write.

use std::collections::HashMap;

use flowcore::manifest::{Function, Implementation, Manifest};
use flowcore::signature::{Class, Signature};

/// The internal functions that serve `each` start with this.
const EACH: &str = "control/each";

pub(super) struct Group<'a> {
    pub(super) path: &'a str,
    /// Never empty.
    pub(super) functions: Vec<usize>,
    pub(super) fold: Option<Fold>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fold {
    /// All of a built-in flow.
    Flow(&'static str),
    /// What takes an array apart and gathers the results, but not what makes them.
    Each,
}

pub(super) fn groups(manifest: &Manifest) -> Vec<Group<'_>> {
    // The functions that a process stands for, and its gate, all have its position.
    let mut folds = HashMap::new();
    for function in &manifest.functions {
        if let Some(fold) = internal(function).and_then(fold_of) {
            folds.entry((parent(&function.path), &function.position)).or_insert(fold);
        }
    }
    let (mut groups, mut known) = (Vec::new(), HashMap::new());
    for (index, function) in manifest.functions.iter().enumerate() {
        let Function { path, position, implementation, .. } = function;
        let is_gate = *implementation == Implementation::Gate;
        let process = if is_gate { path } else { parent(path) };
        let fold = folds.get(&(process, position)).copied().filter(|fold| match fold {
            Fold::Flow(_) => !process.is_empty(),
            Fold::Each => is_gate || internal(function).is_some(),
        });
        let mut group = groups.len();
        if fold.is_some() {
            group = *known.entry((process, position)).or_insert(group);
        }
        if group == groups.len() {
            let path = if fold.is_some() { process } else { path };
            groups.push(Group { path, functions: Vec::new(), fold });
        }
        groups[group].functions.push(index);
    }
    groups
}

pub(super) fn signature(function: &Function) -> Option<&'static Signature> {
    match &function.implementation {
        Implementation::Library(path) => flowstdlib::function(path).map(|native| &native.signature),
        Implementation::Context(path) => flowcore::context::find(path),
        _ => None,
    }
}

fn internal(function: &Function) -> Option<&'static str> {
    signature(function).filter(|it| it.class == Class::Internal).map(|it| it.path)
}

/// An internal function is named after its flow, as `math/range_bounds` is.
fn fold_of(internal: &str) -> Option<Fold> {
    let (stem, _) = internal.rsplit_once('_')?;
    let flow = flowstdlib::flow(stem).map(|flow| Fold::Flow(flow.path));
    flow.or((stem == EACH).then_some(Fold::Each))
}

fn parent(path: &str) -> &str {
    path.rsplit_once('/').map_or("", |(parent, _)| parent)
}
