//! Describes where a stream of input comes from: a file, a pipe, a terminal or memory.

use std::fs::{File, Metadata};
use std::io::{self, IsTerminal, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// Standard input is a bulk transfer once it has brought this much.
const BULK_BYTES: usize = 4 << 20;

pub(crate) type Opener = Box<dyn FnOnce() -> io::Result<Box<dyn Read + Send>> + Send>;

/// A stream of bytes that has not been opened yet.
pub(crate) struct Source {
    pub open: Opener,
    /// Whether a read can block, so that a thread must do it.
    pub can_wait: bool,
    pub is_terminal: bool,
    /// The identity of the stream's file, if it is a regular file.
    pub file: Option<FileId>,
    /// The size of that file.
    pub size: Option<u64>,
}

/// Identifies a file, whichever of its names was used.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FileId(u64, u64);

impl FileId {
    pub(crate) fn of(path: &Path) -> Option<FileId> {
        let metadata = path.metadata().ok().filter(Metadata::is_file)?;
        Some(FileId(metadata.dev(), metadata.ino()))
    }
}

/// The process's standard input. If that is a pipe which brings a lot, it is made larger, so that
/// its two ends wake each other less often. Short inputs leave the user's quota of pipe memory alone.
struct Stdin {
    bytes_to_bulk: usize,
}

impl Read for Stdin {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = io::stdin().read(buffer)?;
        if (1..=count).contains(&self.bytes_to_bulk) {
            enlarge_stdin_pipe();
        }
        self.bytes_to_bulk = self.bytes_to_bulk.saturating_sub(count);
        Ok(count)
    }
}

/// Does nothing if standard input is no pipe, is large already, or may not grow.
fn enlarge_stdin_pipe() {
    // SAFETY: both commands take and return only integers.
    #[cfg(target_os = "linux")]
    unsafe {
        const PIPE_BYTES: libc::c_int = 1 << 20;
        if (0..PIPE_BYTES).contains(&libc::fcntl(libc::STDIN_FILENO, libc::F_GETPIPE_SZ)) {
            libc::fcntl(libc::STDIN_FILENO, libc::F_SETPIPE_SZ, PIPE_BYTES);
        }
    }
}

impl Source {
    pub(crate) fn stream(reader: impl Read + Send + 'static) -> Source {
        Source {
            open: Box::new(|| Ok(Box::new(reader))),
            can_wait: true,
            is_terminal: false,
            file: None,
            size: None,
        }
    }

    pub(crate) fn in_memory(reader: impl Read + Send + 'static) -> Source {
        Source { can_wait: false, ..Source::stream(reader) }
    }

    /// A stream that cannot be opened.
    pub(crate) fn failing(error: io::Error) -> Source {
        Source { open: Box::new(|| Err(error)), ..Source::in_memory(io::empty()) }
    }

    pub(crate) fn process_stdin() -> Source {
        let file = FileId::of("/dev/stdin".as_ref());
        Source {
            can_wait: file.is_none(),
            file,
            size: size_of_file("/dev/stdin".as_ref()),
            is_terminal: io::stdin().is_terminal(),
            ..Source::stream(Stdin { bytes_to_bulk: BULK_BYTES })
        }
    }

    /// Reads standard input through `reader`. Nothing reads ahead on a terminal, which the debugger
    /// shares.
    pub(crate) fn debugged_stdin(reader: impl Read + Send + 'static) -> Source {
        let Source { can_wait, is_terminal, file, .. } = Source::process_stdin();
        Source { can_wait: can_wait && !is_terminal, is_terminal, file, ..Source::stream(reader) }
    }

    /// Names a file to read. Opening a named pipe can block, so the reading thread opens it.
    pub(crate) fn file(path: PathBuf) -> Source {
        let file = FileId::of(&path);
        let can_wait = file.is_none() && path.exists();
        Source {
            size: size_of_file(&path),
            open: Box::new(|| Ok(Box::new(File::open(path)?))),
            can_wait,
            is_terminal: false,
            file,
        }
    }
}

/// A regular file that claims to be empty, as those in `/proc` do, has no known size.
fn size_of_file(path: &Path) -> Option<u64> {
    path.metadata().ok().filter(Metadata::is_file).map(|file| file.len()).filter(|size| *size > 0)
}
