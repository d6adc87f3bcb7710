//! Collects what `println!`, `eprintln!` and `dbg!` write, which this target otherwise drops.

use std::cell::RefCell;
use std::sync::{Arc, Mutex};

thread_local! {
    static CAPTURED: Arc<Mutex<Vec<u8>>> = Arc::default();
    /// What the host is reading.
    static HANDED_OVER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

pub(crate) fn capture() {
    CAPTURED.with(|captured| std::io::set_output_capture(Some(Arc::clone(captured))));
}

/// Returns the `span` of what has been printed since the last call. It is also called after a trap,
/// which may have come while the buffer was locked.
pub(crate) fn hand_over(span: fn(&[u8]) -> u64) -> u64 {
    HANDED_OVER.with_borrow_mut(|text| {
        text.clear();
        CAPTURED.with(|captured| {
            if let Ok(mut captured) = captured.try_lock() {
                std::mem::swap(text, &mut *captured);
            }
        });
        span(text)
    })
}
