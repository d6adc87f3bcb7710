//! Keeps what was prepared from a text, so that a constant is prepared once for each thread.

use std::cell::RefCell;
use std::collections::BTreeMap;

/// Texts that are computed may never repeat, so the cache starts afresh when it holds this many.
const ENTRIES: usize = 256;

/// For a `thread_local!`. `T` is a shared pointer.
#[derive(Debug)]
pub struct Cache<T>(RefCell<BTreeMap<Box<str>, T>>);

impl<T> Default for Cache<T> {
    fn default() -> Self {
        Cache(RefCell::default())
    }
}

impl<T: Clone> Cache<T> {
    /// What `prepare` gave for this text, now or earlier.
    pub fn get<E>(&self, text: &str, prepare: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        if let Some(prepared) = self.0.borrow().get(text) {
            return Ok(prepared.clone());
        }
        let prepared = prepare()?;
        let mut entries = self.0.borrow_mut();
        if entries.len() == ENTRIES {
            entries.clear();
        }
        entries.insert(text.into(), prepared.clone());
        Ok(prepared)
    }
}
