//! One flow to run, with its own view of the outside world.

use std::io::{self, Read, Write};
use std::path::PathBuf;

use crate::source::Source;

/// A manifest with its arguments and streams. Streams that are not set are the process's own.
pub struct Submission<'io> {
    pub(crate) manifest: PathBuf,
    /// A file to read in place of the manifest, whose folder still holds the modules.
    pub(crate) manifest_contents: Option<PathBuf>,
    pub(crate) args: Vec<String>,
    /// The strings that were given to the flow's options, once those are taken out of `args`.
    pub(crate) option_texts: Vec<String>,
    pub(crate) stdin: Source,
    pub(crate) stdout: Box<dyn Write + 'io>,
    pub(crate) stderr: Box<dyn Write + 'io>,
}

impl<'io> Submission<'io> {
    /// Runs this manifest, or the one in this folder.
    pub fn new(manifest: impl Into<PathBuf>) -> Self {
        Submission {
            manifest: manifest.into(),
            manifest_contents: None,
            args: Vec::new(),
            option_texts: Vec::new(),
            stdin: Source::process_stdin(),
            stdout: Box::new(io::stdout()),
            stderr: Box::new(io::stderr()),
        }
    }

    /// Adds arguments. The flow sees them from element 1, after the manifest.
    ///
    /// The options that the flow declares are taken from among them, as on the command line. With
    /// `--help`, such a flow describes them on its standard output and runs no job.
    #[must_use]
    pub fn args(mut self, args: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.args.extend(args.into_iter().map(Into::into));
        self
    }

    /// Reads standard input from a stream that may keep the flow waiting.
    ///
    /// A thread reads ahead from it, and ends when its first read after the run returns.
    #[must_use]
    pub fn stdin(self, stream: impl Read + Send + 'static) -> Self {
        Submission { stdin: Source::stream(stream), ..self }
    }

    /// Reads standard input from these bytes. The flow never waits, so its order is exactly repeatable.
    #[must_use]
    pub fn stdin_bytes(self, bytes: impl Into<Vec<u8>>) -> Self {
        Submission { stdin: Source::in_memory(io::Cursor::new(bytes.into())), ..self }
    }

    /// Writes standard output here.
    #[must_use]
    pub fn stdout(self, sink: impl Write + 'io) -> Self {
        Submission { stdout: Box::new(sink), ..self }
    }

    /// Writes standard error here, and the run's warnings.
    #[must_use]
    pub fn stderr(self, sink: impl Write + 'io) -> Self {
        Submission { stderr: Box::new(sink), ..self }
    }
}
