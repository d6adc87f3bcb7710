//! Writes files that are private to their user, and that outlast a loss of power.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// Makes the name of a new or renamed file outlast a loss of power.
pub(crate) fn sync_folder_of(path: &Path) -> io::Result<()> {
    // A folder that may be written but not read cannot be synced.
    File::open(path.parent().unwrap_or(path)).map_or(Ok(()), |folder| folder.sync_all())
}

/// Options that open a file for writing, and create it for its user alone.
pub(crate) fn private_file() -> fs::OpenOptions {
    let mut options = File::options();
    options.create(true).truncate(false).write(true).mode(0o600);
    options
}

/// Writes a file so that it is on disk whole, or not at all.
pub(crate) fn write_whole(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let draft = path.with_added_extension("draft");
    let mut file = private_file().truncate(true).open(&draft)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    fs::rename(draft, path)?;
    sync_folder_of(path)
}
