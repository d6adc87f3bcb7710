//! Checks a flow and compiles it to a manifest, which `flowr` runs.
//!
//! ```
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let folder = tempfile::tempdir()?;
//! let flow = r#"
//!     flow = "hello"
//!     [[process]]
//!     source = "context://stdio/stdout"
//!     input.default = { once = "Hello" }
//! "#;
//! std::fs::write(folder.path().join("root.toml"), flow)?;
//!
//! let compiled = flowc::compile(folder.path(), &flowc::Options::default())?;
//! assert!(compiled.manifest_path().is_file());
//! # Ok(())
//! # }
//! ```

mod build;
mod check;
#[doc(hidden)]
pub mod cli;
mod compile;
mod definition;
mod diagnostic;
mod disk;
mod doc;
mod draw;
mod emit;
mod error;
mod flatten;
mod library;
mod library_format;
mod limits;
mod options;
mod outline;
mod pipeline;
mod prune;
mod resolve;
mod review;
mod runner;
mod rust;
mod scaffold;
mod script;
mod source;
mod span;
mod syntax;
mod testing;
#[cfg(test)]
mod tests;
mod wasm;

pub use crate::compile::{Compiled, compile};
pub use crate::error::Error;
pub use crate::options::Options;
