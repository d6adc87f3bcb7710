//! Decodes the bytes of a feed, and gives the text line by line or whole.

use std::io;
use std::time::Instant;

use flowcore::Failure;
use flowcore::limits::VALUE_BYTES;
use flowcore::text::{Decoder, NotText};
use flowcore::units::show_size;

use super::feed::Feed;
use crate::control::Control;
use crate::source::{FileId, Source};

const LINE_BYTES: usize = 128 << 20;

pub(super) struct Reader {
    /// How messages name the stream.
    name: String,
    feed: Feed,
    file: Option<FileId>,
    decoder: Decoder,
    text: String,
    /// Where in `text` the unread part starts.
    start: usize,
    /// How far `text` has been searched. There is no line end between `start` and this offset.
    scanned: usize,
    lines_read: usize,
    /// How the text ended. It is set once nothing more will be added to `text`.
    end: Option<End>,
    is_feed_over: bool,
}

enum End {
    Clean,
    Undecodable(NotText),
    Unreadable(io::Error),
}

pub(super) enum Next<'a> {
    Text(&'a str),
    End,
    /// More must come from the feed first.
    Pending,
    /// This line is not text, but the next can be read.
    BadLine(Failure),
    /// Nothing more can be read.
    Fault(Failure),
}

impl Reader {
    pub(super) fn open(name: String, source: Source, control: &Control) -> Result<Reader, Failure> {
        let file = source.file;
        let feed = Feed::open(source, control).map_err(|error| cannot_read(&name, &error))?;
        let (decoder, text) = Default::default();
        Ok(Reader {
            name,
            feed,
            file,
            decoder,
            text,
            start: 0,
            scanned: 0,
            lines_read: 0,
            end: None,
            is_feed_over: false,
        })
    }

    /// Returns the next line, without its line end.
    #[inline]
    pub(super) fn line(&mut self) -> Next<'_> {
        let found = memchr::memchr(b'\n', &self.text.as_bytes()[self.scanned..]);
        let end = found.map_or(self.text.len(), |at| self.scanned + at);
        if end - self.start > LINE_BYTES {
            let (line, limit) = (self.lines_read + 1, show_size(LINE_BYTES as u64));
            let cause = format!("line {line} of {} is longer than the limit of {limit}", self.name);
            return Next::Fault(Failure::new(cause));
        }
        self.scanned = end;
        if found.is_some() {
            self.scanned += 1;
        } else if end == self.start || !matches!(self.end, Some(End::Clean)) {
            return self.nothing();
        }
        let line = &self.text[std::mem::replace(&mut self.start, self.scanned)..end];
        self.lines_read += 1;
        Next::Text(line.strip_suffix('\r').unwrap_or(line))
    }

    /// Returns all the unread text, once the stream has ended.
    pub(super) fn rest(&mut self) -> Next<'_> {
        if self.text.len() - self.start > VALUE_BYTES {
            let cause = format!("{} is longer than the limit of 1GiB for one value", self.name);
            return Next::Fault(Failure::new(cause));
        }
        if !matches!(self.end, Some(End::Clean)) {
            return self.nothing();
        }
        self.scanned = self.text.len();
        Next::Text(&self.text[std::mem::replace(&mut self.start, self.scanned)..])
    }

    #[cold]
    fn nothing(&mut self) -> Next<'_> {
        let cause = match &self.end {
            None => return Next::Pending,
            Some(End::Clean) => return Next::End,
            Some(End::Unreadable(error)) => return Next::Fault(cannot_read(&self.name, error)),
            Some(End::Undecodable(cause)) => *cause,
        };
        self.lines_read += self.text[self.start..].matches('\n').count() + 1;
        let failure = Failure::new(format!("{} is {cause}", self.place()));
        if cause != NotText::Utf8 {
            return Next::Fault(failure);
        }
        (self.text, self.start, self.scanned) = (String::new(), 0, 0);
        self.decoder.skip_line();
        let fault = self.decoder.push(&[], &mut self.text).err().map(End::Undecodable);
        self.end = fault.or(self.is_feed_over.then_some(End::Clean));
        Next::BadLine(failure)
    }

    /// Returns the file that is being read, unless its end has been reached.
    pub(super) fn unfinished_file(&self) -> Option<FileId> {
        self.file.filter(|_| !self.is_feed_over)
    }

    /// Describes the reader's position, for messages.
    pub(super) fn place(&self) -> String {
        format!("line {} of {}", self.lines_read, self.name)
    }

    /// Decodes the feed's next chunk if it has arrived, and returns whether it had.
    pub(super) fn fill(&mut self) -> bool {
        self.feed.poll().map(|chunk| self.take_in(chunk)).is_some()
    }

    /// Works like `fill`, but waits briefly for a chunk. If it returns false, an event will
    /// announce the next chunk.
    pub(super) fn fill_patiently(&mut self, since: Instant) -> bool {
        self.feed.wait_briefly(since).map(|chunk| self.take_in(chunk)).is_some()
    }

    fn take_in(&mut self, chunk: io::Result<Vec<u8>>) {
        self.text.drain(..self.start);
        self.scanned -= std::mem::take(&mut self.start);
        self.is_feed_over = chunk.as_ref().is_ok_and(Vec::is_empty);
        self.end = match chunk {
            Err(error) => Some(End::Unreadable(error)),
            Ok(bytes) if bytes.is_empty() => {
                Some(self.decoder.finish().map_or_else(End::Undecodable, |()| End::Clean))
            }
            Ok(bytes) => self.decoder.push(&bytes, &mut self.text).err().map(End::Undecodable),
        };
        // Text with no LF at all ends its lines with CR, as old Mac exports do.
        if self.end.is_some()
            && self.lines_read == 0
            && self.scanned > 0
            && !self.text.contains('\n')
        {
            (self.text, self.scanned) = (self.text.replace('\r', "\n"), 0);
        }
    }
}

pub(super) fn cannot_read(name: &str, error: &io::Error) -> Failure {
    Failure::new(format!("cannot read {name}: {error}"))
}
