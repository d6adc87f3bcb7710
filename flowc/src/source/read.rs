//! Reading a file or a response within a limit on its size.

use std::io::{self, Read};

use flowcore::units::show_size;

/// Reads to the end, unless the `announced` length or the real one passes `limit`.
pub(super) fn read_up_to(reader: impl Read, announced: u64, limit: usize) -> io::Result<Vec<u8>> {
    let (mut bytes, limit) = (Vec::new(), limit as u64);
    if announced > limit || reader.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
        return Err(io::Error::other(format!(
            "it is larger than the limit of {}",
            show_size(limit)
        )));
    }
    Ok(bytes)
}
