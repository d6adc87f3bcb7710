//! The compiler's only way to read the world, so that tests can run in memory.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use url::Url;

use super::http::{Http, Page};
use super::read::read_up_to;
use crate::limits::HTTP_TIME;

/// What is at a path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Entry {
    Missing,
    Folder,
    File,
}

pub(crate) trait Files {
    fn entry(&self, path: &Path) -> io::Result<Entry>;
    /// The absolute path with no link and no `..` in it.
    fn canonical(&self, path: &Path) -> io::Result<PathBuf>;
    /// The names in a folder, sorted. Only suggestions use them, so a failure gives none.
    fn list(&self, folder: &Path) -> Vec<String>;
    fn read(&self, path: &Path, limit: usize) -> io::Result<Vec<u8>>;
    /// Downloads a page. Gives `None` if the server has nothing there.
    fn fetch(&self, url: &Url, limit: usize) -> io::Result<Option<Page>>;
}

/// The real file system and network.
pub(crate) struct Disk(Http);

impl Disk {
    pub(crate) fn new() -> Disk {
        Disk::with_network(&flownet::Settings::default())
    }

    pub(crate) fn with_network(settings: &flownet::Settings) -> Disk {
        Disk(Http::new(settings, HTTP_TIME))
    }
}

impl Files for Disk {
    fn entry(&self, path: &Path) -> io::Result<Entry> {
        match fs::metadata(path) {
            Ok(metadata) => Ok(if metadata.is_dir() { Entry::Folder } else { Entry::File }),
            Err(error) => match error.kind() {
                ErrorKind::NotFound | ErrorKind::NotADirectory => Ok(Entry::Missing),
                _ => Err(error),
            },
        }
    }

    fn canonical(&self, path: &Path) -> io::Result<PathBuf> {
        fs::canonicalize(path)
    }

    fn list(&self, folder: &Path) -> Vec<String> {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let mut names: Vec<_> = entries.flat_map(|entry| entry.file_name().into_string()).collect();
        names.sort();
        names
    }

    fn read(&self, path: &Path, limit: usize) -> io::Result<Vec<u8>> {
        // Asked before opening, because opening a pipe waits for its writer.
        let metadata = fs::metadata(path)?;
        if !metadata.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        read_up_to(File::open(path)?, metadata.len(), limit)
    }

    fn fetch(&self, url: &Url, limit: usize) -> io::Result<Option<Page>> {
        self.0.get(url, limit)
    }
}
