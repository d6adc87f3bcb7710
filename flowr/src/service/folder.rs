//! The data folder, which is private to its user and to one server.

use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::disk::{private_file, sync_folder_of};

const LOCK: &str = "flowr.lock";
/// How long a server that has just been killed may take to let go of the lock.
const LOCK_PATIENCE: Duration = Duration::from_millis(300);

pub(super) struct DataFolder {
    pub path: PathBuf,
    /// The system releases this when the process ends, however it does.
    _lock: File,
}

impl DataFolder {
    pub(super) fn open(path: &Path) -> io::Result<DataFolder> {
        DirBuilder::new().recursive(true).mode(0o700).create(path)?;
        let path = path.canonicalize()?;
        let is_new = !path.join(LOCK).exists();
        // A slip such as `--data .` must not close a folder that has other uses.
        let is_foreign = |name| name != "lost+found" && name != LOCK;
        if is_new && path.read_dir()?.flatten().any(|entry| is_foreign(entry.file_name())) {
            return Err(io::Error::other("it has other files in it; give a new or empty folder"));
        }
        if path.metadata()?.permissions().mode() & 0o077 != 0 {
            fs::set_permissions(&path, Permissions::from_mode(0o700))?;
        }
        let lock = private_file().open(path.join(LOCK))?;
        let start = Instant::now();
        while let Err(error) = lock.try_lock() {
            match error {
                TryLockError::Error(error) => return Err(error),
                _ if start.elapsed() > LOCK_PATIENCE => {
                    return Err(io::Error::other("another server is using it"));
                }
                _ => std::thread::sleep(Duration::from_millis(5)),
            }
        }
        if is_new {
            fs::write(path.join(".gitignore"), "*\n")?;
            sync_folder_of(&path)?;
        }
        Ok(DataFolder { path, _lock: lock })
    }
}
