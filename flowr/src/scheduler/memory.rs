//! The limit on the memory of queued values.

use std::collections::HashSet;

use flowcore::Value;

use super::{Notice, Scheduler};

/// Smaller values are not worth checking for being shared.
const LARGE: usize = 256;

/// The running total of queued memory. It is cheap to keep because it counts a shared value each
/// time that it is queued. Only when the total passes the limit does an audit work out how much
/// memory the values really take.
#[derive(Debug)]
pub(super) struct Account {
    pub counted: usize,
    limit: usize,
    /// By how much `counted` was too high at the last audit.
    counted_twice: usize,
}

impl Account {
    pub(super) fn new(limit: usize) -> Account {
        Account { counted: 0, limit, counted_twice: 0 }
    }

    #[inline]
    pub(super) fn needs_audit(&mut self) -> bool {
        if self.counted <= self.limit {
            self.counted_twice = 0;
            return false;
        }
        self.counted - self.limit > self.counted_twice
    }
}

impl Scheduler<'_> {
    #[cold]
    pub(super) fn audit_memory(&mut self) {
        let mut seen = HashSet::new();
        let (mut total, mut fullest) = (0, (0, 0));
        for (input, queue) in self.queues.iter().enumerate() {
            let sizes = queue.values.iter().map(|value| unseen_bytes(value, &mut seen));
            let bytes = queue.values.len() * size_of::<Value>() + sizes.sum::<usize>();
            total += bytes;
            fullest = fullest.max((bytes, input));
        }
        if total > self.memory.limit {
            self.notices.push(Notice::OutOfMemory(self.leftover(fullest.1)));
            self.memory.limit = usize::MAX;
            self.interrupt();
        } else {
            // The margin keeps audits rare while the total stays just under the limit.
            let margin = (self.memory.limit / 16).saturating_sub(self.memory.limit - total);
            self.memory.counted_twice = self.memory.counted - total + margin;
        }
    }
}

/// The heap bytes of `value`, less its large parts that are in `seen`.
fn unseen_bytes(value: &Value, seen: &mut HashSet<usize>) -> usize {
    let bytes = value.heap_bytes();
    let address = match value {
        _ if bytes < LARGE => return bytes,
        Value::Array(array) => array.as_ptr().addr(),
        Value::Object(object) => object.address(),
        _ => value.as_str().map_or(0, |text| text.as_ptr().addr()),
    };
    if !seen.insert(address) {
        return 0;
    }
    let mut shared = |part: &Value| part.heap_bytes() - unseen_bytes(part, seen);
    match value {
        Value::Array(array) => bytes - array.iter().map(shared).sum::<usize>(),
        Value::Object(object) => bytes - object.iter().map(|(_, part)| shared(part)).sum::<usize>(),
        _ => bytes,
    }
}
