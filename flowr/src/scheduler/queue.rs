//! The queue of values at one input.

use std::collections::VecDeque;

use flowcore::Value;
use flowcore::types::Shape;

use super::ring::{Ring, overwrite, transfer};
use crate::program::wiring::{Link, Port};
use crate::snapshot::{self, DAMAGED, Table};

/// Values larger than this fill an input sooner than its capacity says, to keep memory flat.
pub(super) const BYTES_PER_PLACE: usize = 4096;

/// The state of one input. Methods that take `total` keep it equal to the sum of every queue's
/// `bytes`.
#[derive(Debug)]
pub(super) struct Queue {
    pub values: Ring,
    /// The sum of the values' `heap_bytes`.
    pub heap_bytes: usize,
    /// The values that `always` gives, in rotation. An input that has any queues nothing.
    constants: Box<[Value]>,
    next_constant: usize,
    /// Whether the first value that arrives becomes the one constant.
    is_held: bool,
    /// Whether the function gathers this input, so that `ends_in_null` is kept up to date.
    pub is_gathered: bool,
    /// Whether the last value that arrived was null.
    ends_in_null: bool,
    pub capacity: usize,
    shape: Shape,
    pub function: usize,
    /// The input's bit in masks of its function's inputs.
    pub bit: u64,
    /// Whether the input is closed, so that values sent to it are dropped.
    is_closed: bool,
    /// Whether the input is open and queues a number unchanged.
    takes_scalars: bool,
    /// The functions that this input blocks, oldest first.
    pub waiting_senders: VecDeque<usize>,
}

impl Queue {
    pub(super) fn new(port: &Port, capacity: usize) -> Queue {
        let Port { function, index, shape, is_held, .. } = *port;
        Queue {
            values: Ring::default(),
            heap_bytes: 0,
            constants: port.constants.clone(),
            next_constant: 0,
            is_held,
            is_gathered: false,
            ends_in_null: false,
            capacity,
            shape,
            function,
            bit: 1 << index,
            is_closed: false,
            takes_scalars: shape.takes_unchanged(&Value::Int(0)),
            waiting_senders: VecDeque::new(),
        }
    }

    /// Makes the queue as good as new, but keeps its memory.
    pub(super) fn restart(&mut self, capacity: usize) {
        self.clear(&mut self.bytes());
        self.waiting_senders.clear();
        (self.capacity, self.next_constant, self.is_closed, self.ends_in_null) =
            (capacity, 0, false, false);
        self.takes_scalars = self.shape.takes_unchanged(&Value::Int(0));
    }

    pub(super) fn port(&self) -> usize {
        self.bit.trailing_zeros() as usize
    }

    #[inline]
    pub(super) fn is_always(&self) -> bool {
        !self.constants.is_empty()
    }

    /// Whether a scalar may bypass the queue. That needs an input that takes it unchanged and
    /// blocks no sender.
    #[inline]
    pub(super) fn passes_scalars(&self) -> bool {
        self.takes_scalars && self.waiting_senders.is_empty()
    }

    /// Whether the input blocks no sender, and holds one value that it would queue unchanged.
    #[inline]
    pub(super) fn has_one_settled_value(&self) -> bool {
        self.values.len() == 1
            && self.waiting_senders.is_empty()
            && self.shape.takes_unchanged(self.values.back())
    }

    pub(super) fn is_closed(&self) -> bool {
        self.is_closed
    }

    pub(super) fn close(&mut self) {
        (self.is_closed, self.takes_scalars) = (true, false);
    }

    /// Whether the input has no value for a job.
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.values.is_empty() && !self.is_always()
    }

    /// How many more values the input takes before it is full.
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

    /// Whether `room` is above zero. A closed input stays empty.
    #[inline]
    pub(super) fn has_room(&self) -> bool {
        self.values.len().max(self.heap_bytes / BYTES_PER_PLACE) < self.capacity
    }

    /// The memory of the queued values, with shared parts counted each time.
    pub(super) fn bytes(&self) -> usize {
        self.values.len() * size_of::<Value>() + self.heap_bytes
    }

    /// Queues what a link sends from a slot, split or wrapped as the type says.
    #[inline(always)]
    pub(super) fn accept(&mut self, link: &Link, slot: &mut Option<Value>, total: &mut usize) {
        if let Some(Value::Int(n)) = *slot
            && link.is_plain
            && self.takes_scalars
        {
            overwrite(self.values.new_back(), Value::Int(n));
            *total += size_of::<Value>();
            if link.is_last {
                std::mem::forget(slot.take());
            }
        } else if slot.is_some() {
            self.accept_any(link, slot, total);
        }
    }

    #[inline(never)]
    fn accept_any(&mut self, link: &Link, slot: &mut Option<Value>, total: &mut usize) {
        match slot {
            _ if self.is_closed => {}
            Some(value) if !link.admits(value) => {}
            Some(value) if link.route.is_whole() && link.is_last => self.arrive(value, total),
            Some(value) => {
                if let Some(part) = link.route.select(value) {
                    self.arrive(&mut part.clone(), total);
                }
            }
            None => {}
        }
        if link.is_last {
            *slot = None;
        }
    }

    #[inline(always)]
    fn arrive(&mut self, value: &mut Value, total: &mut usize) {
        let (shape, length) = (self.shape, self.values.len());
        if shape.takes_unchanged(value) {
            self.push_back(value, total);
        } else {
            shape.offer(value.take(), &mut |mut value| self.push_back(&mut value, total));
        }
        if self.is_gathered && self.values.len() > length {
            self.note_last(self.values.back().is_null());
        }
    }

    /// After a null even a number takes the slow way in, so that the fast way need not note it.
    #[inline]
    pub(super) fn note_last(&mut self, is_null: bool) {
        if std::mem::replace(&mut self.ends_in_null, is_null) != is_null {
            self.takes_scalars =
                !is_null && !self.is_closed && self.shape.takes_unchanged(&Value::Int(0));
        }
    }

    pub(super) fn ends_in_null(&self) -> bool {
        self.ends_in_null
    }

    /// Has a held input keep its first value. Returns the next value that it cannot keep, with the
    /// one that it does.
    pub(super) fn settle_held(&mut self, total: &mut usize) -> Option<(Value, Value)> {
        while self.is_held && !self.values.is_empty() {
            let value = self.pop(total);
            match self.constants.first() {
                Some(kept) => return Some((value, kept.clone())),
                None => self.constants = [value].into(),
            }
        }
        None
    }

    /// Removes the first queued value.
    pub(super) fn pop(&mut self, total: &mut usize) -> Value {
        let value = self.values.old_front().take();
        self.heap_bytes -= value.heap_bytes();
        *total -= size_of::<Value>() + value.heap_bytes();
        value
    }

    /// Removes the last `count` values, and returns them in order.
    pub(super) fn take_latest(&mut self, count: usize, total: &mut usize) -> Vec<Value> {
        let mut values = Vec::from_iter((0..count).map(|_| self.values.old_back().take()));
        let heap_bytes: usize = values.iter().map(Value::heap_bytes).sum();
        self.heap_bytes -= heap_bytes;
        *total -= count * size_of::<Value>() + heap_bytes;
        values.reverse();
        values
    }

    /// Queues a value that `take_latest` removed.
    pub(super) fn put_back_latest(&mut self, mut value: Value, total: &mut usize) {
        if self.is_gathered {
            self.note_last(value.is_null());
        }
        self.push_back(&mut value, total);
    }

    /// The value that an `always` or a held input supplies next.
    pub(super) fn constant(&self) -> Option<&Value> {
        self.constants.get(self.next_constant)
    }

    /// Queues a `once` value ahead of the others.
    pub(super) fn initialize(&mut self, mut value: Value, total: &mut usize) {
        if self.is_gathered && self.values.is_empty() {
            self.note_last(value.is_null());
        }
        let heap_bytes = transfer(&mut value, self.values.new_front());
        self.count_in(heap_bytes, total);
    }

    #[inline(always)]
    fn push_back(&mut self, value: &mut Value, total: &mut usize) {
        let heap_bytes = transfer(value, self.values.new_back());
        self.count_in(heap_bytes, total);
    }

    /// Undoes `take`, and leaves a scalar in the value's place.
    pub(super) fn push_front(&mut self, value: &mut Value, total: &mut usize) {
        if self.is_always() {
            self.next_constant =
                self.next_constant.checked_sub(1).unwrap_or(self.constants.len() - 1);
        } else {
            let heap_bytes = transfer(value, self.values.new_front());
            self.count_in(heap_bytes, total);
        }
    }

    /// Moves the next job's value into `to`, which must hold a scalar. Returns whether the input is
    /// now empty.
    #[inline(always)]
    pub(super) fn take(&mut self, to: &mut Value, total: &mut usize) -> bool {
        match &self.constants[..] {
            [] => {
                let heap_bytes = transfer(self.values.old_front(), to);
                self.heap_bytes -= heap_bytes;
                *total -= size_of::<Value>() + heap_bytes;
                return self.values.is_empty();
            }
            [Value::Int(n)] => overwrite(to, Value::Int(*n)),
            _ => self.take_constant(to),
        }
        false
    }

    #[inline(never)]
    fn take_constant(&mut self, to: &mut Value) {
        overwrite(to, self.constants[self.next_constant].clone());
        self.next_constant += 1;
        if self.next_constant == self.constants.len() {
            self.next_constant = 0;
        }
    }

    /// Takes a value for each row of a batch. `cells` starts at this input's cell in the first row.
    #[inline(never)]
    pub(super) fn take_column(&mut self, cells: &mut [Value], arity: usize, total: &mut usize) {
        let column = cells.chunks_mut(arity).map(|row| &mut row[0]);
        match self.constants[..] {
            [] => {
                let before = self.bytes();
                let mut heap_bytes = 0;
                for cell in column {
                    heap_bytes += transfer(self.values.old_front(), cell);
                }
                self.heap_bytes -= heap_bytes;
                *total -= before - self.bytes();
            }
            [Value::Int(n)] => column.for_each(|cell| overwrite(cell, Value::Int(n))),
            [ref constant] => column.for_each(|cell| overwrite(cell, constant.clone())),
            _ => column.for_each(|cell| self.take_constant(cell)),
        }
    }

    /// Queues what a link sends from each row of a batch. `slots` starts at the link's slot in the
    /// first row.
    #[inline(never)]
    pub(super) fn accept_column(
        &mut self,
        link: &Link,
        slots: &mut [Option<Value>],
        width: usize,
        total: &mut usize,
    ) {
        let mut sum = *total;
        for row in slots.chunks_mut(width) {
            self.accept(link, &mut row[0], &mut sum);
        }
        *total = sum;
    }

    pub(super) fn clear(&mut self, total: &mut usize) {
        *total -= self.bytes();
        self.heap_bytes = 0;
        self.values.clear();
        if self.is_held {
            self.constants = Box::default();
        }
    }

    /// `capacity` is the one that every input starts with.
    pub(super) fn save(&self, capacity: usize, table: &mut Table) -> snapshot::Input {
        snapshot::Input {
            values: table.add_all(self.values.iter()),
            held: self.constants.first().filter(|_| self.is_held).map(|value| table.add(value)),
            rotation: self.next_constant,
            ends_in_null: self.ends_in_null,
            capacity: Some(self.capacity).filter(|grown| *grown > capacity),
            ..snapshot::Input::default()
        }
    }

    pub(super) fn restore(
        &mut self,
        saved: &snapshot::Input,
        table: &Table,
        total: &mut usize,
    ) -> Result<(), String> {
        if self.is_closed {
            return Ok(());
        }
        if let Some(held) = saved.held.filter(|_| self.is_held) {
            self.constants = [table.get(held)?].into();
        }
        if saved.rotation >= self.constants.len().max(1) {
            return Err(DAMAGED.into());
        }
        table.all(saved.values)?.iter().for_each(|value| self.push_back(&mut value.clone(), total));
        self.note_last(saved.ends_in_null);
        self.next_constant = saved.rotation;
        self.capacity = self.capacity.max(saved.capacity.unwrap_or(0));
        Ok(())
    }

    #[inline]
    fn count_in(&mut self, heap_bytes: usize, total: &mut usize) {
        self.heap_bytes += heap_bytes;
        *total += size_of::<Value>() + heap_bytes;
    }
}
