//! Takes the place of flowr's feed, and gives the reader chunks that were cut beforehand.

use std::io;
use std::time::Instant;

pub struct Control;

pub type FileId = ();

pub struct Source {
    pub file: Option<FileId>,
    pub chunks: Vec<Vec<u8>>,
}

pub struct Feed(std::vec::IntoIter<Vec<u8>>);

impl Feed {
    pub fn open(source: Source, _: &Control) -> io::Result<Feed> {
        Ok(Feed(source.chunks.into_iter()))
    }

    /// Gives the next chunk. An empty one is the end.
    pub fn poll(&mut self) -> Option<io::Result<Vec<u8>>> {
        Some(Ok(self.0.next().unwrap_or_default()))
    }

    pub fn wait_briefly(&mut self, _: Instant) -> Option<io::Result<Vec<u8>>> {
        self.poll()
    }
}
