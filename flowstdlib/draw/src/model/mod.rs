//! What a picture shows, in any format: boxes with ports, in frames, and links between them.
//! Every label here is one short line.

mod fold;
mod outline;
mod ports;

use std::collections::{BTreeSet, HashMap};

use flowcore::manifest::{Function, Implementation, Manifest};
use flowcore::signature::Class;

use self::fold::Fold;
pub(crate) use self::ports::{Carries, Port};
use crate::text::{label, shorten, wrap};

/// Sub-flows nested deeper than this are named in their functions' titles.
const MAX_FRAME_DEPTH: usize = 16;
const PATH_COLUMNS: usize = 200;

pub(crate) struct Model {
    /// The root flow is the first, and each comes after its parent.
    pub(crate) frames: Vec<Frame>,
    pub(crate) nodes: Vec<Node>,
    pub(crate) links: BTreeSet<Link>,
}

#[derive(Default)]
pub(crate) struct Frame {
    pub(crate) title: String,
    pub(crate) path: String,
    pub(crate) parent: usize,
    pub(crate) frames: Vec<usize>,
    pub(crate) nodes: Vec<usize>,
}

pub(crate) struct Node {
    pub(crate) title: String,
    pub(crate) path: String,
    /// The lines that say what runs. Empty if the title says it.
    pub(crate) detail: Vec<String>,
    pub(crate) kind: Kind,
    pub(crate) frame: usize,
    /// The functions of the manifest that the box stands for.
    pub(crate) functions: Vec<usize>,
    is_folded: bool,
    pub(crate) inputs: Vec<Port>,
    /// A port for each different thing that the box sends.
    pub(crate) outputs: Vec<Port>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    Step,
    /// A step that reads, writes or asks the outside world.
    OutsideStep,
    Context,
    Library,
    Wasm,
    Expr,
    Host,
    Gate,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Link {
    pub(crate) from: usize,
    pub(crate) output: usize,
    pub(crate) to: usize,
    pub(crate) input: usize,
}

/// A step of a walk through the frames, depth first.
pub(crate) enum Visit {
    Open(usize),
    Node(usize),
    Close,
}

impl Model {
    pub(crate) fn of(manifest: &Manifest) -> Model {
        let Some(outline) = outline::outline(manifest) else { return Model::of_all(manifest) };
        let mut model = Model::of_all(&outline.manifest);
        for node in &mut model.nodes {
            let originals = node.functions.iter().flat_map(|it| &outline.originals[*it]);
            node.functions = originals.copied().collect();
        }
        model
    }

    fn of_all(manifest: &Manifest) -> Model {
        let root = Frame { title: label(&manifest.name), ..Frame::default() };
        let mut model = Model { frames: vec![root], nodes: Vec::new(), links: BTreeSet::new() };
        let mut known_frames = HashMap::new();
        for group in fold::groups(manifest) {
            let first = &manifest.functions[group.functions[0]];
            let (kind, detail) = match group.fold {
                Some(Fold::Flow(flow)) => (Kind::Library, flow.into()),
                Some(Fold::Each | Fold::Collect) => (Kind::Library, String::new()),
                None => describe(first),
            };
            let mut names: Vec<_> = group.path.splitn(MAX_FRAME_DEPTH + 1, '/').collect();
            let title = match (kind, group.fold) {
                (Kind::Gate, _) => "gate",
                (_, Some(Fold::Each)) => "each",
                (_, Some(Fold::Collect)) => "collect",
                _ => names[names.len() - 1],
            };
            if !group.is_framed {
                names.pop();
            }
            let frame = names.iter().fold(0, |parent, name| {
                *known_frames.entry((parent, *name)).or_insert_with(|| model.frame(parent, name))
            });
            model.frames[frame].nodes.push(model.nodes.len());
            model.nodes.push(Node {
                title: label(title),
                path: shorten(group.path, PATH_COLUMNS),
                detail: match kind {
                    Kind::Step | Kind::OutsideStep => wrap(without_kind(&detail, title)),
                    _ => Vec::from_iter((!detail.is_empty()).then(|| label(&detail))),
                },
                kind,
                frame,
                functions: group.functions,
                is_folded: group.fold.is_some(),
                inputs: Vec::new(),
                outputs: Vec::new(),
            });
        }
        model.links = ports::connect(manifest, &mut model.nodes);
        model
    }

    fn frame(&mut self, parent: usize, name: &str) -> usize {
        let (index, outer) = (self.frames.len(), &mut self.frames[parent]);
        outer.frames.push(index);
        let path = if parent == 0 { name.into() } else { format!("{}/{name}", outer.path) };
        let path = shorten(&path, PATH_COLUMNS);
        self.frames.push(Frame { title: label(name), path, parent, ..Frame::default() });
        index
    }

    /// All that the root flow holds.
    pub(crate) fn walk(&self) -> impl Iterator<Item = Visit> {
        let contents = |frame: usize| {
            let Frame { frames, nodes, .. } = &self.frames[frame];
            let frames = frames.iter().copied().map(Visit::Open);
            nodes.iter().copied().map(Visit::Node).chain(frames).rev()
        };
        let mut ahead = Vec::from_iter(contents(0));
        std::iter::from_fn(move || {
            let visit = ahead.pop()?;
            if let Visit::Open(frame) = visit {
                ahead.push(Visit::Close);
                ahead.extend(contents(frame));
            }
            Some(visit)
        })
    }
}

/// Takes the name of a step's kind off the start of its text, if the title of its box says it.
fn without_kind<'a>(written: &'a str, title: &str) -> &'a str {
    let (kind, rest) = written.split_at(written.find([' ', ',']).unwrap_or(written.len()));
    let is_said = title.split('-').next() == Some(kind);
    if is_said { rest.trim_start_matches([' ', ',', '=']) } else { written }
}

fn describe(function: &Function) -> (Kind, String) {
    match &function.implementation {
        Implementation::Library(path) => (Kind::Library, path.clone()),
        Implementation::Context(path) => (Kind::Context, path.clone()),
        Implementation::Host(name) => (Kind::Host, format!("host://{name}")),
        Implementation::Expr(source) => (Kind::Expr, source.trim().into()),
        Implementation::Step(step) => {
            let is_pure = step.op.signature().class == Class::Internal;
            (if is_pure { Kind::Step } else { Kind::OutsideStep }, step.written.clone())
        }
        Implementation::Wasm(wasm) => {
            let start = wasm.module.rmatch_indices('/').nth(1).map_or(0, |(at, _)| at + 1);
            (Kind::Wasm, wasm.module[start..].into())
        }
        Implementation::Gate => (Kind::Gate, String::new()),
    }
}
