//! A queue of values that moves them from cell to cell.
//!
//! `VecDeque` passes each value through the stack with wide loads. Those stall behind the narrow
//! stores that have just written a number, and in a serial loop that was most of a job's time.

use std::mem;

use flowcore::Value;

/// A ring buffer of values. A cell that holds no element holds a scalar, so it can be overwritten
/// without a drop.
#[derive(Debug, Default)]
pub(super) struct Ring {
    /// The storage, whose length is zero or a power of two.
    cells: Box<[Value]>,
    head: usize,
    len: usize,
}

/// Moves a value onto a scalar, and leaves a scalar behind. Returns the value's heap bytes.
#[inline(always)]
pub(super) fn transfer(from: &mut Value, to: &mut Value) -> usize {
    if let Value::Int(n) = *from {
        overwrite(to, Value::Int(n));
        return 0;
    }
    let bytes = from.heap_bytes();
    mem::swap(from, to);
    bytes
}

/// Overwrites a cell that holds a scalar. It skips the drop, which would keep the compiler from
/// building the value in place.
#[inline(always)]
pub(super) fn overwrite(scalar: &mut Value, value: Value) {
    debug_assert!(scalar.is_scalar());
    mem::forget(mem::replace(scalar, value));
}

impl Ring {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = &Value> {
        (0..self.len).map(|index| &self.cells[self.place(index)])
    }

    /// The last `count` elements.
    pub(super) fn latest(&self, count: usize) -> impl Iterator<Item = &Value> {
        (self.len - count..self.len).map(|index| &self.cells[self.place(index)])
    }

    /// Removes the last element, and returns its cell to be emptied.
    pub(super) fn old_back(&mut self) -> &mut Value {
        self.len -= 1;
        &mut self.cells[self.place(self.len)]
    }

    /// The last element, of which there must be one.
    #[inline]
    pub(super) fn back(&self) -> &Value {
        &self.cells[self.place(self.len - 1)]
    }

    /// Adds an element at the back, and returns its cell to be filled.
    #[inline(always)]
    pub(super) fn new_back(&mut self) -> &mut Value {
        self.make_room();
        self.len += 1;
        &mut self.cells[self.place(self.len - 1)]
    }

    /// Adds an element at the front, and returns its cell to be filled.
    pub(super) fn new_front(&mut self) -> &mut Value {
        self.make_room();
        self.len += 1;
        self.head = self.place(self.cells.len() - 1);
        &mut self.cells[self.head]
    }

    /// Removes the first element, and returns its cell to be emptied.
    #[inline(always)]
    pub(super) fn old_front(&mut self) -> &mut Value {
        let front = self.head;
        self.head = self.place(1);
        self.len -= 1;
        &mut self.cells[front]
    }

    pub(super) fn clear(&mut self) {
        while !self.is_empty() {
            *self.old_front() = Value::Null;
        }
    }

    #[inline(always)]
    fn place(&self, index: usize) -> usize {
        (self.head + index) & (self.cells.len() - 1)
    }

    #[inline(always)]
    fn make_room(&mut self) {
        if self.len == self.cells.len() {
            self.grow();
        }
    }

    #[cold]
    fn grow(&mut self) {
        let mut cells = mem::take(&mut self.cells).into_vec();
        cells.rotate_left(mem::take(&mut self.head));
        cells.resize((self.len * 2).max(2), Value::Null);
        self.cells = cells.into();
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    #[test]
    fn behaves_as_a_deque() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut ring, mut model) = (Ring::default(), VecDeque::new());
        for step in 0..5000 {
            let mut value =
                if step % 3 == 0 { format!("{step:40}").into() } else { Value::from(step) };
            match random.u8(..5) {
                0 | 1 => {
                    model.push_back(value.clone());
                    transfer(&mut value, ring.new_back());
                }
                2 => {
                    overwrite(ring.new_front(), value.clone());
                    model.push_front(value);
                }
                _ if model.is_empty() => {}
                _ => {
                    let mut taken = Value::Null;
                    transfer(ring.old_front(), &mut taken);
                    assert_eq!(Some(taken), model.pop_front());
                }
            }
        }
        assert!(model.len() > 100 && ring.iter().eq(&model));
    }
}
