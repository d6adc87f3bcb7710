//! Adds bytes to the end of a file exactly once, although the process may be killed at any moment.
//!
//! The caller stores the bytes with the offset that they are meant for, and then calls `finish`. It
//! calls that again after a crash.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::disk::sync_folder_of;

/// Returns where bytes that are appended now would begin.
pub(crate) fn offset_for(path: &Path) -> io::Result<u64> {
    match path.metadata() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(0),
        outcome => outcome.map(|metadata| metadata.len()),
    }
}

/// Appends whatever of `bytes` the file does not have at `offset`, and syncs it. If something else
/// has been written there, all of them go to the end.
pub(crate) fn finish(path: &Path, offset: u64, bytes: &[u8]) -> io::Result<()> {
    let mut file = File::options().create(true).append(true).open(path)?;
    let after = file.metadata()?.len().saturating_sub(offset);
    let mut found = vec![0; after.min(bytes.len() as u64) as usize];
    if !found.is_empty() {
        File::open(path)?.read_exact_at(&mut found, offset)?;
    }
    file.write_all(bytes.strip_prefix(&found[..]).unwrap_or(bytes))?;
    file.sync_data()?;
    if offset == 0 { sync_folder_of(path) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_land_once_wherever_an_earlier_try_stopped() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log");
        for (found, expected) in [
            ("a\n", "a\nbc\n"),
            ("a\nb", "a\nbc\n"),
            ("a\nbc\n", "a\nbc\n"),
            ("a\nbc\nd\n", "a\nbc\nd\n"),
            ("a\nother\n", "a\nother\nbc\n"),
            ("", "bc\n"),
        ] {
            std::fs::write(&path, found).unwrap();
            finish(&path, 2, b"bc\n").unwrap();
            assert_eq!(std::fs::read_to_string(&path).unwrap(), expected);
        }
    }
}
