//! Where libraries are looked for, and where caches are kept.

use std::env;
use std::path::PathBuf;

/// The folders whose sub-folders are libraries: `given` (by `-L`), then those of `FLOW_LIB_PATH`,
/// which is split as `PATH` is and at commas, then the user's own.
pub fn library_path(given: &[PathBuf]) -> Vec<PathBuf> {
    let listed = env::var_os("FLOW_LIB_PATH").unwrap_or_default();
    let listed = env::split_paths(&listed).flat_map(|entry| match entry.to_str() {
        Some(text) => text.split(',').map(PathBuf::from).collect(),
        None => vec![entry],
    });
    let listed = listed.filter(|folder| !folder.as_os_str().is_empty());
    given.iter().cloned().chain(listed).chain(user_libraries()).collect()
}

/// `~/.flow/lib`, where `flowc` puts a library by default.
pub fn user_libraries() -> Option<PathBuf> {
    env::home_dir().map(|home| home.join(".flow/lib"))
}

/// The user's own folder for things that can be made again.
pub fn cache() -> Option<PathBuf> {
    let absolute = |folder: &PathBuf| folder.is_absolute();
    let set = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(absolute);
    let cache = set.or_else(|| env::home_dir().filter(absolute).map(|home| home.join(".cache")))?;
    Some(cache.join("flow"))
}
