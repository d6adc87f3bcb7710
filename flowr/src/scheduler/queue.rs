//! One input's values.

use std::collections::VecDeque;

use flowcore::Value;
use flowcore::manifest::Input;
use flowcore::types::Shape;

/// Values larger than this fill an input sooner than its capacity says, to keep memory flat.
const BYTES_PER_PLACE: usize = 4096;

#[derive(Debug)]
pub(super) struct Queue {
    /// With `always`, the values that it gives in rotation.
    pub values: VecDeque<Value>,
    /// The sum of the values' `heap_bytes`, except with `always`.
    pub heap_bytes: usize,
    pub capacity: usize,
    pub shape: Shape,
    pub function: usize,
    /// Its bit in sets of that function's inputs.
    pub bit: u64,
    pub is_always: bool,
    /// What is sent to it is dropped.
    pub is_closed: bool,
    /// The functions that it blocks, first come first.
    pub waiting_senders: VecDeque<usize>,
}

impl Queue {
    pub(super) fn new(function: usize, port: usize, input: &Input, capacity: usize) -> Queue {
        let shape = input.types.shape();
        Queue {
            values: input.always.clone().map(|value| shape.apply(value).into()).unwrap_or_default(),
            heap_bytes: 0,
            capacity,
            shape,
            function,
            bit: 1 << port,
            is_always: input.always.is_some(),
            is_closed: false,
            waiting_senders: VecDeque::new(),
        }
    }

    pub(super) fn port(&self) -> usize {
        self.bit.trailing_zeros() as usize
    }

    /// How many more values it takes before it is full.
    #[inline]
    pub(super) fn room(&self) -> usize {
        if self.is_closed {
            usize::MAX
        } else if self.heap_bytes / BYTES_PER_PLACE >= self.capacity {
            0
        } else {
            self.capacity.saturating_sub(self.values.len())
        }
    }

    /// The memory of its values, with shared parts counted each time.
    pub(super) fn bytes(&self) -> usize {
        if self.is_always { 0 } else { self.values.len() * size_of::<Value>() + self.heap_bytes }
    }

    /// Adds the value's memory to `total`.
    #[inline]
    pub(super) fn push_back(&mut self, value: Value, total: &mut usize) {
        self.count_in(&value, total);
        self.values.push_back(value);
    }

    /// Undoes `take`.
    pub(super) fn push_front(&mut self, value: Value, total: &mut usize) {
        if self.is_always {
            self.values.rotate_right(1);
        } else {
            self.count_in(&value, total);
            self.values.push_front(value);
        }
    }

    /// The next job's value. Subtracts its memory from `total`.
    #[inline]
    pub(super) fn take(&mut self, total: &mut usize) -> Value {
        if self.is_always {
            let value = self.values[0].clone();
            if self.values.len() > 1 {
                self.values.rotate_left(1);
            }
            return value;
        }
        let value = self.values.pop_front().expect("a job is made only from full inputs");
        let heap_bytes = value.heap_bytes();
        self.heap_bytes -= heap_bytes;
        *total -= size_of::<Value>() + heap_bytes;
        value
    }

    pub(super) fn clear(&mut self, total: &mut usize) {
        *total -= self.bytes();
        self.heap_bytes = 0;
        self.values.clear();
    }

    #[inline]
    fn count_in(&mut self, value: &Value, total: &mut usize) {
        let heap_bytes = value.heap_bytes();
        self.heap_bytes += heap_bytes;
        *total += size_of::<Value>() + heap_bytes;
    }
}
