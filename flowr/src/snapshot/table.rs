//! The values of a snapshot. Each is packed on its own, so that it may nest as deep as any value.

use flowcore::{Packer, Unpacker, Value};
use serde::{Deserialize, Serialize};

use super::DAMAGED;

/// The position of a value in its table.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ref(usize);

/// The position of the first of some consecutive values, and how many they are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Refs(usize, usize);

#[derive(Default)]
pub(crate) struct Table(Vec<Value>);

impl From<Vec<Value>> for Table {
    fn from(values: Vec<Value>) -> Table {
        Table(values)
    }
}

impl Table {
    pub(crate) fn add(&mut self, value: &Value) -> Ref {
        self.0.push(value.clone());
        Ref(self.0.len() - 1)
    }

    pub(crate) fn add_all<'v>(&mut self, values: impl IntoIterator<Item = &'v Value>) -> Refs {
        let start = self.0.len();
        self.0.extend(values.into_iter().cloned());
        if self.0.len() == start { Refs::default() } else { Refs(start, self.0.len() - start) }
    }

    pub(crate) fn get(&self, Ref(index): Ref) -> Result<Value, String> {
        Ok(self.0.get(index).ok_or(DAMAGED)?.clone())
    }

    pub(crate) fn all(&self, Refs(start, count): Refs) -> Result<&[Value], String> {
        Ok(self.0.get(start..start.saturating_add(count)).ok_or(DAMAGED)?)
    }

    pub(super) fn pack_onto(&self, bytes: Vec<u8>) -> Vec<u8> {
        let mut log = Log(Packer::new(bytes).keeping_digits(true), 0);
        log.extend(&self.0);
        log.take()
    }
}

/// Packed values that wait to be stored, and how many they are.
pub(crate) struct Log(Packer, usize);

impl Default for Log {
    fn default() -> Log {
        Log(Packer::default().keeping_digits(true), 0)
    }
}

impl Log {
    pub(crate) fn of<'v>(values: impl IntoIterator<Item = &'v Value>) -> Log {
        let mut log = Log::default();
        log.extend(values);
        log
    }

    pub(crate) fn extend<'v>(&mut self, values: impl IntoIterator<Item = &'v Value>) {
        for value in values {
            self.0.value(value);
            self.1 += 1;
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.1
    }

    pub(crate) fn bytes(&mut self) -> &mut Vec<u8> {
        self.0.bytes()
    }

    pub(crate) fn take(&mut self) -> Vec<u8> {
        self.1 = 0;
        std::mem::take(self.0.bytes())
    }
}

pub(crate) fn unpack(bytes: &[u8]) -> Result<Vec<Value>, String> {
    let (mut unpacker, mut values) = (Unpacker::new(bytes), Vec::new());
    while !unpacker.rest.is_empty() {
        values.push(unpacker.stored_value().map_err(|cause| format!("it is damaged: {cause}"))?);
    }
    Ok(values)
}
