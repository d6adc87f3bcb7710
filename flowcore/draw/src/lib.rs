//! Draws a manifest as SVG, DOT or Mermaid. The same manifest gives the same bytes.
//! `docs/graphs.md` says how to read the picture.

mod dot;
mod layout;
mod mermaid;
mod model;
mod picture;
mod style;
mod text;

use std::fmt;

use flowcore::manifest::Manifest;

use crate::model::Model;
pub use crate::text::escape;

const FUNCTIONS: usize = 500;
const CONNECTIONS: usize = 1_500;
const INPUTS: usize = 3_000;
/// Summed over the wires: the rows and frames that each one passes.
const LANES: usize = 30_000;

/// How to colour one function.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Heat {
    /// From 0, pale, to 1, red.
    pub level: f64,
    /// A line to add to its box.
    pub label: String,
}

/// Why a flow is not drawn as SVG.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TooLarge {
    limit: usize,
    of: &'static str,
}

impl TooLarge {
    fn check(count: usize, limit: usize, of: &'static str) -> Result<(), TooLarge> {
        if count > limit { Err(TooLarge { limit, of }) } else { Ok(()) }
    }
}

impl fmt::Display for TooLarge {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let TooLarge { limit, of } = self;
        write!(f, "the flow is too large to draw as SVG: it has more than {limit} {of}; ")?;
        f.write_str("`flowc graph --format dot` has no such limit")
    }
}

impl std::error::Error for TooLarge {}

/// An `<svg>` element that serves as a file and inline in HTML. `heats` has one for each function.
///
/// # Errors
/// If the picture would be too large to read.
pub fn svg(manifest: &Manifest, heats: Option<&[Heat]>) -> Result<String, TooLarge> {
    let inputs = manifest.functions.iter().map(|function| function.inputs.len());
    TooLarge::check(manifest.functions.len(), FUNCTIONS, "functions")?;
    TooLarge::check(manifest.connections.len(), CONNECTIONS, "connections")?;
    TooLarge::check(inputs.sum(), INPUTS, "inputs")?;
    picture::draw(&Model::of(manifest), heats)
}

/// The graph in Graphviz's language.
pub fn dot(manifest: &Manifest) -> String {
    dot::write(&Model::of(manifest))
}

/// The graph as a Mermaid flowchart.
pub fn mermaid(manifest: &Manifest) -> String {
    mermaid::write(&Model::of(manifest))
}
