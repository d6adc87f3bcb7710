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

mod check;
#[doc(hidden)]
pub mod cli;
mod definition;
mod diagnostic;
mod disk;
mod doc;
mod draw;
mod emit;
mod flatten;
mod library;
mod limits;
mod pipeline;
mod prune;
mod resolve;
mod review;
mod runner;
mod rust;
mod scaffold;
mod source;
mod syntax;
mod testing;
#[cfg(test)]
mod tests;
mod wasm;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::{fmt, panic, thread};

use crate::diagnostic::{Diagnostic, Report, Style};
use crate::source::Disk;

/// Room for the deepest nesting that the limits allow, whatever stack the caller has.
const STACK_BYTES: usize = 64 << 20;

/// How to compile.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Where the manifest goes. By default, beside a flow, and `~/.flow/lib/NAME` for a library.
    pub output_dir: Option<PathBuf>,
    /// Folders that hold libraries or are ones, searched before `FLOW_LIB_PATH` and `~/.flow/lib`.
    pub library_dirs: Vec<PathBuf>,
    /// Use the `.wasm` file that is already beside each Rust source, and build nothing.
    pub prebuilt: bool,
    /// Only the command may write to standard error.
    shows_progress: bool,
    /// Build and read no module, for a manifest that will not be run.
    skips_modules: bool,
    /// Build no Rust, and look for likely mistakes too.
    reviews: bool,
    /// Where modules built from Rust go, if not beside their sources.
    module_dir: Option<PathBuf>,
}

/// A flow or library whose manifest has been written.
pub struct Compiled {
    manifest_path: PathBuf,
    /// A flow's manifest as it was written, whatever takes its path later.
    manifest_file: Option<File>,
    report: Report,
}

impl Compiled {
    /// For a flow, the file to give to `flowr`.
    pub fn manifest_path(&self) -> &Path {
        &self.manifest_path
    }

    /// The warnings as `flowc` prints them, without colour. Empty if there are none.
    pub fn warnings(&self) -> String {
        self.report.render(Style::Plain)
    }
}

impl fmt::Debug for Compiled {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Compiled")
            .field("manifest_path", &self.manifest_path)
            .finish_non_exhaustive()
    }
}

/// Why a flow was refused. It displays as `flowc` prints it, without colour.
pub struct Error(Box<Report>);

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0.render(Style::Plain))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

impl Error {
    fn of(diagnostic: Diagnostic) -> Error {
        let mut report = Report::default();
        report.diagnostics.report(diagnostic);
        Error(Box::new(report))
    }
}

/// Compiles the flow in a file or folder, or at a URL, and writes its manifest. A folder with a
/// `lib.toml` is compiled as a library. Rust functions are built with cargo.
///
/// # Errors
/// If the flow is refused or the manifest cannot be written. An earlier manifest is then untouched.
pub fn compile(flow: &Path, options: &Options) -> Result<Compiled, Error> {
    let mut options = options.clone();
    options.library_dirs = flowcore::folders::library_path(&options.library_dirs);
    let work = || {
        let mut report = Report::default();
        let files = Disk::new();
        let written = match library::folder(flow, &files) {
            Some(folder) => library::build(&folder, &options, &files, &mut report)
                .map(|it| it.write().map(|path| (path, None))),
            None => pipeline::build(flow, &options, &files, &mut report)
                .map(|it| it.write().map(|(path, file)| (path, Some(file)))),
        };
        match written.and_then(|written| report.diagnostics.accept(written)) {
            Some((manifest_path, manifest_file)) => {
                Ok(Compiled { manifest_path, manifest_file, report })
            }
            None => Err(Error(Box::new(report))),
        }
    };
    on_large_stack(work)
}

fn on_large_stack<T: Send>(work: impl FnOnce() -> Result<T, Error> + Send) -> Result<T, Error> {
    thread::scope(|scope| {
        match thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work) {
            Ok(worker) => worker.join().unwrap_or_else(|cause| panic::resume_unwind(cause)),
            Err(cause) => {
                Err(Error::of(Diagnostic::new(format!("cannot start a thread: {cause}"))))
            }
        }
    })
}
