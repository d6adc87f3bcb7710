//! What the builds of all languages share: a cache, a lock on it, records and progress.

pub(crate) mod digest;
mod progress;
mod record;

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

pub(crate) use self::progress::Progress;
pub(crate) use self::record::Record;
use crate::diagnostic::Diagnostic;
use crate::disk::{sha256, unwritable};

/// The folder in which one language's functions are built.
pub(crate) fn cache(language: &str) -> Result<PathBuf, Diagnostic> {
    let missing =
        || Diagnostic::new("there is no folder to build in").help("set HOME or XDG_CACHE_HOME");
    Ok(flowcore::folders::cache().ok_or_else(missing)?.join(language))
}

/// A folder name that stands for these paths.
pub(crate) fn key(paths: &[&Path]) -> String {
    let paths: Vec<_> = paths.iter().map(|path| path.as_os_str().as_encoded_bytes()).collect();
    sha256(paths.join(&0))[..16].into()
}

/// Locks a cache, so that builds take turns in it.
pub(crate) fn lock(cache: &Path, progress: &Progress) -> Result<File, Diagnostic> {
    let path = cache.join("lock");
    let attempt = || {
        fs::create_dir_all(cache)?;
        let file = File::create(&path)?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => {
                progress.waiting();
                file.lock()?;
            }
            other => other?,
        }
        std::io::Result::Ok(file)
    };
    attempt().map_err(|cause| unwritable(&path, cause).help("XDG_CACHE_HOME chooses another cache"))
}
