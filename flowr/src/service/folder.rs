//! The data folder, which is private to its user and to one server.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use crate::disk::{claim_folder, lock_out_others, private_file, sync_folder_of};

const LOCK: &str = "flowr.lock";

pub(super) struct DataFolder {
    pub path: PathBuf,
    /// The system releases this when the process ends, however it does.
    _lock: File,
}

impl DataFolder {
    pub(super) fn open(path: &Path) -> io::Result<DataFolder> {
        claim_folder(path, LOCK)?;
        let path = path.canonicalize()?;
        let is_new = !path.join(LOCK).exists();
        let lock = lock_out_others(private_file().open(path.join(LOCK))?, "server")?;
        if is_new {
            fs::write(path.join(".gitignore"), "*\n")?;
            sync_folder_of(&path)?;
        }
        Ok(DataFolder { path, _lock: lock })
    }
}
