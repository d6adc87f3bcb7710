//! Draws a manifest as SVG, DOT or Mermaid. The same manifest gives the same bytes.
//! `docs/graphs.md` says how to read the picture.

mod dot;
mod layout;
mod limits;
mod mermaid;
mod model;
mod picture;
mod style;
mod text;

use flowcore::manifest::Manifest;

pub use crate::limits::TooLarge;
use crate::limits::{MAX_CONNECTIONS, MAX_FUNCTIONS, MAX_INPUTS};
use crate::model::Model;
pub use crate::style::Heat;
pub use crate::text::escape;

/// An `<svg>` element that serves as a file and inline in HTML. `heats` has one for each function.
///
/// # Errors
/// If the picture would be too large to read.
pub fn svg(manifest: &Manifest, heats: Option<&[Heat]>) -> Result<String, TooLarge> {
    check_size(manifest)?;
    picture::draw(&Model::of(manifest), heats)
}

/// The same picture with no title, key or background, for a page that gives it colours of its own.
///
/// # Errors
/// If the picture would be too large to read.
pub fn bare_svg(manifest: &Manifest) -> Result<String, TooLarge> {
    check_size(manifest)?;
    picture::draw_bare(&Model::of(manifest))
}

fn check_size(manifest: &Manifest) -> Result<(), TooLarge> {
    let inputs = manifest.functions.iter().map(|function| function.inputs.len());
    TooLarge::check(manifest.functions.len(), MAX_FUNCTIONS, "functions")?;
    TooLarge::check(manifest.connections.len(), MAX_CONNECTIONS, "connections")?;
    TooLarge::check(inputs.sum(), MAX_INPUTS, "inputs")
}

/// The graph in Graphviz's language.
pub fn dot(manifest: &Manifest) -> String {
    dot::write(&Model::of(manifest))
}

/// The graph as a Mermaid flowchart.
pub fn mermaid(manifest: &Manifest) -> String {
    mermaid::write(&Model::of(manifest))
}
