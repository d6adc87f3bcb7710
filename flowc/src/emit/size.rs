//! Measures a manifest before it is written, because the runner reads only so much.

use std::io::{self, Write};

use flowcore::manifest::Manifest;

use super::layout::write_manifest;
use crate::diagnostic::Diagnostic;
use crate::resolve::over_limit;

/// Refuses a manifest whose file would take more than `limit` bytes.
pub(crate) fn check_size(manifest: &Manifest, limit: usize) -> Result<(), Diagnostic> {
    write_manifest(manifest, &mut Room(limit)).map_err(|_| over_limit(limit, "bytes of manifest"))
}

/// Discards what is written, and fails once that passes this many bytes.
struct Room(usize);

impl Write for Room {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 = self.0.checked_sub(bytes.len()).ok_or(io::ErrorKind::FileTooLarge)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
