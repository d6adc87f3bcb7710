//! A line at the bottom of a terminal, which makes way for whatever else is written there.

use std::io::{self, Write};
use std::sync::{Arc, Mutex, MutexGuard};

use crate::locking::lock;

#[derive(Clone, Default)]
pub(crate) struct StatusLine(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    is_shown: bool,
    /// Whether other output, such as a prompt, has left the cursor within a line.
    is_line_taken: bool,
}

/// A stream that shares the terminal, and erases the line before it writes.
struct Sharing<W> {
    stream: W,
    line: StatusLine,
}

impl StatusLine {
    pub(crate) fn share<W: Write>(&self, stream: W) -> impl Write + use<W> {
        Sharing { stream, line: self.clone() }
    }

    pub(super) fn draw(&self, text: &str) {
        let mut state = self.lock();
        if !state.is_line_taken {
            // With wrapping off, a long line stays one line on a terminal of any width.
            io::stderr().write_all(format!("\r\x1b[?7l{text}\x1b[K\x1b[?7h").as_bytes()).ok();
            state.is_shown = true;
        }
    }

    pub(super) fn erase(&self) {
        self.lock().erase();
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        lock(&self.0)
    }
}

impl State {
    fn erase(&mut self) {
        if std::mem::take(&mut self.is_shown) {
            io::stderr().write_all(b"\r\x1b[K").ok();
        }
    }
}

impl<W: Write> Write for Sharing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut state = self.line.lock();
        state.erase();
        let count = self.stream.write(bytes)?;
        if let Some(last) = bytes[..count].last() {
            state.is_line_taken = *last != b'\n';
        }
        // Nothing may be left in a buffer, to come out after the line is drawn again.
        self.stream.flush().map(|()| count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}
