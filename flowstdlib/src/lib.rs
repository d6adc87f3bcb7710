//! The built-in library, `lib://flowstdlib`. Its Rust items join the workspace's crates and
//! promise nothing.

use flowcore::Native;

/// A library entry that is a flow of other entries.
#[derive(Debug)]
pub struct Flow {
    /// Such as `math/sequence`.
    pub path: &'static str,
    /// The name that messages show, whose extension gives the format: `math/sequence.toml`.
    pub file_name: &'static str,
    /// The text of its definition.
    pub definition: &'static str,
}

/// Every native function.
pub static FUNCTIONS: &[&Native] = &[];

/// Every flow.
pub static FLOWS: &[Flow] = &[];

/// The native function at `path`, such as `math/add`.
pub fn function(path: &str) -> Option<&'static Native> {
    FUNCTIONS.iter().copied().find(|native| native.signature.path == path)
}

/// The flow at `path`, such as `math/sequence`.
pub fn flow(path: &str) -> Option<&'static Flow> {
    FLOWS.iter().find(|flow| flow.path == path)
}
