//! Keeps the latest rows that a thread has read. Once nothing else holds one, a later row is built in
//! its memory, and with its keys.

use std::cell::RefCell;

use flowcore::{Object, Value};

/// A few rows are still on their way through the flow when the next is read.
const ROWS: usize = 4;
/// The row of a longer line is not kept.
const MAX_LINE_BYTES: usize = 4096;

thread_local! {
    /// The rows, and the position of the oldest.
    static SPARE: RefCell<([Value; ROWS], usize)> = RefCell::default();
}

/// Has `read` overwrite a value with the row of a line. It must leave a shared object unchanged, as
/// `Refill` does.
pub(super) fn refill<T>(
    line_bytes: usize,
    read: impl FnOnce(&mut Value) -> Option<T>,
) -> Option<Object> {
    SPARE.with_borrow_mut(|(rows, oldest)| {
        let mut unkept = Value::Null;
        let row = if line_bytes <= MAX_LINE_BYTES { &mut rows[*oldest] } else { &mut unkept };
        *oldest = (*oldest + 1) % ROWS;
        read(row)?;
        row.as_object().cloned()
    })
}
