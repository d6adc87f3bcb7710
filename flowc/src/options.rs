//! The options of a compilation.

use std::path::PathBuf;

/// How to compile.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Where the manifest goes. By default, beside a flow, and `~/.flow/lib/NAME` for a library.
    pub output_dir: Option<PathBuf>,
    /// Folders that hold libraries or are ones, searched before `FLOW_LIB_PATH` and `~/.flow/lib`.
    pub library_dirs: Vec<PathBuf>,
    /// Use the `.wasm` file that is already beside each source in Rust, Python or JavaScript, and build nothing.
    pub prebuilt: bool,
    /// The authorities and the proxy for remote files.
    pub(crate) network: flownet::Settings,
    /// Whether to show the progress of builds. Only the command may write to standard error.
    pub(crate) shows_progress: bool,
    /// Build and read no module, for a manifest that will not be run.
    pub(crate) skips_modules: bool,
    /// Only check: build nothing, accept a sub-flow, and make the notes for `--explain`.
    pub(crate) reviews: bool,
    /// The steps of the root flow, if the command line gives them in place of a file.
    pub(crate) steps: Vec<String>,
    /// Where modules built from source go, if not beside their sources.
    pub(crate) module_dir: Option<PathBuf>,
}
