//! Bytes from a file, a pipe or a terminal, taken without blocking the run.

use std::fs::{File, Metadata};
use std::io::{self, IsTerminal, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use crate::control::{Control, Event};

const CHUNK_BYTES: usize = 64 << 10;
const CHUNKS_AHEAD: usize = 4;
/// A writer that sends this much at once is filling buffers, not talking to us.
const BULK_BYTES: usize = 4096;
/// How long to wait in line for a bulk writer, so that a fast pipe gives the order that a file does.
const BULK_PATIENCE: Duration = Duration::from_millis(25);
/// Enough to see the end of a stream that follows its last bytes at once.
const SHORT_PATIENCE: Duration = Duration::from_millis(2);

type Opener = Box<dyn FnOnce() -> io::Result<Box<dyn Read + Send>> + Send>;

/// Something to read that has not been touched yet.
pub(crate) struct Source {
    open: Opener,
    can_wait: bool,
    pub is_terminal: bool,
    /// If it is a regular file.
    pub(super) file: Option<FileId>,
}

/// The same for all the names of one file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct FileId(u64, u64);

impl FileId {
    pub(super) fn of(path: &Path) -> Option<FileId> {
        let metadata = path.metadata().ok().filter(Metadata::is_file)?;
        Some(FileId(metadata.dev(), metadata.ino()))
    }
}

impl Source {
    pub(crate) fn stream(reader: impl Read + Send + 'static) -> Source {
        Source {
            open: Box::new(|| Ok(Box::new(reader))),
            can_wait: true,
            is_terminal: false,
            file: None,
        }
    }

    pub(crate) fn at_hand(reader: impl Read + Send + 'static) -> Source {
        Source { can_wait: false, ..Source::stream(reader) }
    }

    pub(crate) fn process_stdin() -> Source {
        let file = FileId::of("/dev/stdin".as_ref());
        Source {
            can_wait: file.is_none(),
            file,
            is_terminal: io::stdin().is_terminal(),
            ..Source::stream(io::stdin())
        }
    }

    /// Standard input through `reader`. Nothing reads ahead on a terminal, which the debugger shares.
    pub(crate) fn debugged_stdin(reader: impl Read + Send + 'static) -> Source {
        let Source { can_wait, is_terminal, file, .. } = Source::process_stdin();
        Source { can_wait: can_wait && !is_terminal, is_terminal, file, ..Source::stream(reader) }
    }

    /// Opening a named pipe waits too, so that is left to the reading thread.
    pub(super) fn file(path: PathBuf) -> Source {
        let file = FileId::of(&path);
        let can_wait = file.is_none() && path.exists();
        Source {
            open: Box::new(|| Ok(Box::new(File::open(path)?))),
            can_wait,
            is_terminal: false,
            file,
        }
    }
}

/// An empty chunk is the end.
type Chunk = io::Result<Vec<u8>>;

pub(super) enum Feed {
    Direct(Box<dyn Read + Send>),
    Threaded(ReadAhead),
}

pub(super) struct ReadAhead {
    chunks: Receiver<Chunk>,
    /// Tells the thread to announce its next chunk.
    is_wanted: Arc<AtomicBool>,
    patience: Duration,
}

impl Feed {
    pub(super) fn open(source: Source, control: &Control) -> io::Result<Feed> {
        if !source.can_wait {
            return (source.open)().map(Feed::Direct);
        }
        let (sender, chunks) = crossbeam_channel::bounded(CHUNKS_AHEAD);
        let is_wanted = Arc::new(AtomicBool::new(false));
        let (wanted, control) = (Arc::clone(&is_wanted), control.clone());
        let announce = move || {
            if wanted.swap(false, SeqCst) {
                control.notify(Event::Answer);
            }
        };
        let patience = if source.is_terminal { Duration::ZERO } else { BULK_PATIENCE };
        let thread = std::thread::Builder::new().name("flowr-reader".into());
        thread.spawn(move || read_ahead(source.open, &sender, announce))?;
        Ok(Feed::Threaded(ReadAhead { chunks, is_wanted, patience }))
    }

    /// The next chunk, if it is there.
    pub(super) fn poll(&mut self) -> Option<Chunk> {
        match self {
            Feed::Direct(reader) => Some(read_chunk(reader)),
            Feed::Threaded(ahead) => ahead.receive(Instant::now()),
        }
    }

    /// Waits a moment, counted from `since`. If nothing comes, an event will announce what does.
    pub(super) fn wait_briefly(&mut self, since: Instant) -> Option<Chunk> {
        let Feed::Threaded(ahead) = self else { return self.poll() };
        ahead.receive(since + ahead.patience).or_else(|| {
            ahead.patience = Duration::ZERO;
            ahead.is_wanted.store(true, SeqCst);
            ahead.receive(since)
        })
    }
}

impl ReadAhead {
    fn receive(&mut self, deadline: Instant) -> Option<Chunk> {
        let chunk = match self.chunks.recv_deadline(deadline) {
            Ok(chunk) => chunk,
            Err(RecvTimeoutError::Timeout) => return None,
            Err(RecvTimeoutError::Disconnected) => Err(io::Error::other("the reader panicked")),
        };
        let is_bulk = chunk.as_ref().is_ok_and(|bytes| bytes.len() >= BULK_BYTES);
        self.patience = if is_bulk { BULK_PATIENCE } else { self.patience.min(SHORT_PATIENCE) };
        Some(chunk)
    }
}

fn read_ahead(open: Opener, chunks: &Sender<Chunk>, announce: impl Fn()) {
    let send = |chunk: Chunk| {
        let has_more = chunk.as_ref().is_ok_and(|bytes| !bytes.is_empty());
        let is_heard = chunks.send(chunk).is_ok();
        announce();
        has_more && is_heard
    };
    match open() {
        Ok(mut reader) => while send(read_chunk(&mut reader)) {},
        Err(error) => drop(send(Err(error))),
    }
}

fn read_chunk(reader: &mut dyn Read) -> Chunk {
    let mut bytes = vec![0; CHUNK_BYTES];
    loop {
        match reader.read(&mut bytes) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            outcome => {
                bytes.truncate(outcome?);
                return Ok(bytes);
            }
        }
    }
}
