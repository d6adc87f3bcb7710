//! Writes messages to the process's standard error.

use std::fmt::Display;
use std::io::{self, Write};

/// Writes a line. Unlike `eprintln!`, it does not panic when standard error is closed.
pub(crate) fn tell(message: impl Display) {
    io::stderr().write_all(format!("{message}\n").as_bytes()).ok();
}
