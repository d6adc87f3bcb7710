//! Makes sure that a run which has read all of standard input is given the same again.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::source::Source;

/// The file that holds the SHA-256 of standard input, once its end has been reached.
const DIGEST: &str = "input";

/// Hashes what it reads, and at the end stores the hash at the path, if it has one.
struct Hashing<R>(R, Sha256, Option<PathBuf>);

impl<R: Read> Read for Hashing<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.update(&buffer[..count]);
        if let Some(path) = self.2.as_ref().filter(|_| count == 0 && !buffer.is_empty()) {
            let draft = path.with_extension("new");
            std::fs::write(&draft, self.1.clone().finalize())?;
            std::fs::rename(draft, path)?;
        }
        Ok(count)
    }
}

/// Returns the standard input for a slice. `is_resumed` says that the run has a snapshot.
pub(super) fn checked(stdin: Source, folder: &Path, is_resumed: bool) -> io::Result<Source> {
    let path = folder.join(DIGEST);
    let expected = std::fs::read(&path).ok().filter(|digest| is_resumed && !digest.is_empty());
    if !is_resumed {
        std::fs::remove_file(&path).ok();
    }
    let Some(expected) = expected.filter(|_| !stdin.is_terminal) else {
        let open = stdin.open;
        let open = Box::new(|| Ok(Box::new(Hashing(open()?, Sha256::new(), Some(path))) as _));
        return Ok(Source { open, ..stdin });
    };
    let mut copy: File = tempfile::tempfile_in(folder)?;
    let mut hashing = Hashing((stdin.open)()?, Sha256::new(), None);
    io::copy(&mut hashing, &mut copy)?;
    if hashing.1.finalize()[..] != expected {
        return Err(io::Error::other("standard input has changed since the run read it"));
    }
    copy.rewind()?;
    Ok(Source { file: stdin.file, ..Source::in_memory(copy) })
}
