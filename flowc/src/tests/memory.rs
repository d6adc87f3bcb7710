//! Files and pages in memory. The working folder is `/flow`.

use std::collections::BTreeMap;
use std::io;
use std::path::{Component, Path, PathBuf};

use url::Url;

use crate::source::{Entry, Files, Page};

#[derive(Clone, Default)]
pub(super) struct Memory {
    files: BTreeMap<PathBuf, Vec<u8>>,
    pages: BTreeMap<String, Vec<u8>>,
}

impl Memory {
    /// `name` is a path or a URL.
    pub(super) fn file(mut self, name: &str, content: impl Into<Vec<u8>>) -> Memory {
        if name.starts_with("http") {
            self.pages.insert(name.into(), content.into());
        } else {
            self.files.insert(absolute(Path::new(name)), content.into());
        }
        self
    }
}

fn absolute(path: &Path) -> PathBuf {
    let mut whole = PathBuf::from("/flow");
    for part in path.components() {
        match part {
            Component::CurDir => {}
            Component::ParentDir => drop(whole.pop()),
            _ => whole.push(part),
        }
    }
    whole
}

impl Files for Memory {
    fn entry(&self, path: &Path) -> io::Result<Entry> {
        let path = absolute(path);
        Ok(match self.files.range(path.clone()..).next() {
            Some((file, _)) if *file == path => Entry::File,
            Some((file, _)) if file.starts_with(&path) => Entry::Folder,
            _ => Entry::Missing,
        })
    }

    fn canonical(&self, path: &Path) -> io::Result<PathBuf> {
        Ok(absolute(path))
    }

    fn list(&self, folder: &Path) -> Vec<String> {
        let folder = absolute(folder);
        let names =
            self.files.keys().filter_map(|file| file.strip_prefix(&folder).ok()?.iter().next());
        names.map(|name| name.to_string_lossy().into()).collect()
    }

    fn read(&self, path: &Path, _: usize) -> io::Result<Vec<u8>> {
        Ok(self.files[path].clone())
    }

    fn fetch(&self, url: &Url, _: usize) -> io::Result<Option<Page>> {
        let page =
            |bytes: &Vec<u8>| Page { url: url.clone(), bytes: bytes.clone(), is_html: false };
        Ok(self.pages.get(url.as_str()).map(page))
    }
}
