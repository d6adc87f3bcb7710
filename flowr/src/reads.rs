//! Counts the bytes that a run reads, so that another thread can show how far it has got.

use std::io::{self, Read};
use std::sync::{Arc, Mutex, MutexGuard};

use crate::locking::lock;

/// The counts of one run.
#[derive(Clone, Default)]
pub(crate) struct Reads(Arc<Mutex<ReadCounts>>);

/// How much has been read. Bytes are counted as they are stored, before any decompression.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct ReadCounts {
    pub bytes: u64,
    /// What is left of the open streams whose size is known.
    pub bytes_left: u64,
    /// How many streams are open, and how many of those have no known size.
    pub open: usize,
    pub open_without_size: usize,
    /// How many streams have been closed.
    pub closed: usize,
}

/// Counts the bytes of one stream, which is open until this is dropped.
pub(crate) struct Meter {
    reads: Reads,
    bytes_left: Option<u64>,
}

/// A stream whose bytes are counted until it ends.
struct Metered<R> {
    stream: R,
    meter: Option<Meter>,
}

impl Reads {
    pub(crate) fn counts(&self) -> ReadCounts {
        *self.lock()
    }

    /// Begins to count a stream, of `size` bytes if that is known.
    pub(crate) fn open(&self, size: Option<u64>) -> Meter {
        let mut counts = self.lock();
        counts.open += 1;
        counts.open_without_size += usize::from(size.is_none());
        counts.bytes_left += size.unwrap_or(0);
        Meter { reads: self.clone(), bytes_left: size }
    }

    fn lock(&self) -> MutexGuard<'_, ReadCounts> {
        lock(&self.0)
    }
}

impl Meter {
    pub(crate) fn add(&mut self, bytes: u64) {
        let mut counts = self.reads.lock();
        counts.bytes += bytes;
        if let Some(left) = &mut self.bytes_left {
            // A file may grow while it is read.
            counts.bytes_left -= bytes.min(*left);
            *left = left.saturating_sub(bytes);
        }
    }

    /// Counts whatever is read from `stream`.
    pub(crate) fn watch(self, stream: impl Read + Send) -> impl Read + Send {
        Metered { stream, meter: Some(self) }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        let mut counts = self.reads.lock();
        counts.open -= 1;
        counts.closed += 1;
        counts.open_without_size -= usize::from(self.bytes_left.is_none());
        counts.bytes_left -= self.bytes_left.unwrap_or(0);
    }
}

impl<R: Read> Read for Metered<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.read(buffer)?;
        if count == 0 && !buffer.is_empty() {
            self.meter = None;
        } else if let Some(meter) = &mut self.meter {
            meter.add(count as u64);
        }
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn streams_are_counted_until_they_end_or_are_dropped() {
        let reads = Reads::default();
        let mut grown = reads.open(Some(3)).watch(&b"12345"[..]);
        let mut cut_short = reads.open(Some(4)).watch(&b"1234"[..]);
        let pipe = reads.open(None);
        cut_short.read_exact(&mut [0]).unwrap();
        let midway =
            ReadCounts { bytes: 1, bytes_left: 6, open: 3, open_without_size: 1, closed: 0 };
        assert_eq!(reads.counts(), midway);
        io::copy(&mut grown, &mut io::sink()).unwrap();
        drop((cut_short, pipe));
        assert_eq!(reads.counts(), ReadCounts { bytes: 6, closed: 3, ..ReadCounts::default() });
    }
}
