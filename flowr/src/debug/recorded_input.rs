//! Keeps what has been read of standard input, so that `restart` can read it again.

use std::io::{self, Read};
use std::sync::{Arc, Mutex};

use crate::locking::lock;

#[derive(Clone, Default)]
pub(crate) struct RecordedInput {
    recorded: Arc<Mutex<Vec<u8>>>,
    position: usize,
}

impl Read for RecordedInput {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let recorded = || lock(&self.recorded);
        if self.position == recorded().len() {
            // An earlier run's reader may still be waiting here, and then it records the next bytes.
            let mut stdin = io::stdin().lock();
            if self.position == recorded().len() {
                let length = stdin.read(buffer)?;
                recorded().extend_from_slice(&buffer[..length]);
            }
        }
        let length = (&recorded()[self.position..]).read(buffer)?;
        self.position += length;
        Ok(length)
    }
}
