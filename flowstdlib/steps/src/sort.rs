//! `sort`. Each key becomes bytes that compare as it does, so most comparisons are of two words.

use std::slice;

use flowcore::{Failure, Value};
use flowexpr::Expression;

use crate::compile::{Compiled, Compiler, StepError};
use crate::record::{Origin, Record};

const HEAD_BYTES: usize = 16;
/// A sort that keeps only its first records drops the rest when this many more have come.
const MIN_SURPLUS: usize = 256;

/// What a `sort` orders by.
pub struct Sorting {
    /// Each key, and whether it descends.
    keys: Vec<(Expression, bool)>,
    /// How many of the first records are wanted.
    keep: usize,
}

/// The records that a sort has taken, in the order they came unless it has dropped some.
#[derive(Default)]
pub struct Unsorted {
    entries: Vec<Entry>,
    key: Vec<u8>,
    bytes: usize,
}

struct Entry {
    /// The first bytes of the key, filled up with zeros, and the rest.
    head: [u64; 2],
    tail: Box<[u8]>,
    record: Record,
}

impl Entry {
    fn bytes(&self) -> usize {
        size_of::<Entry>() + self.tail.len() + self.record.bytes()
    }
}

impl Sorting {
    pub(crate) fn new(
        keys: &[String],
        (descending, keep): (&[Value], &Option<Value>),
        compiler: Compiler,
    ) -> Compiled<Sorting> {
        if descending.len() > 1 && descending.len() != keys.len() {
            let message = "`descending` must be one boolean, or one for each key";
            return Err(StepError::new(message, descending.to_vec()));
        }
        let flags = descending.iter().map(|flag| compiler.flag("descending", flag));
        let flags = flags
            .collect::<Compiled<Vec<_>>>()?
            .into_iter()
            .cycle()
            .chain(std::iter::repeat(false));
        // The `take` reports a count that is wrong.
        let keep = keep.as_ref().and_then(|count| compiler.count("take", count, 0).ok());
        Ok(Sorting {
            keys: compiler.expressions(keys)?.into_iter().zip(flags).collect(),
            keep: keep.and_then(|count| count.try_into().ok()).unwrap_or(usize::MAX),
        })
    }

    /// Takes the record out of `value`, unless it fails.
    #[inline]
    pub(crate) fn add(
        &self,
        to: &mut Unsorted,
        value: &mut Value,
        origin: &Origin,
    ) -> Result<(), Failure> {
        to.key.clear();
        for (expression, descends) in &self.keys {
            let (start, (key, _)) = (to.key.len(), expression.sort_key(slice::from_ref(value))?);
            if key.is_blank() {
                // No other key begins with this byte, in either direction.
                to.key.push(u8::MAX);
                continue;
            }
            key.encode(&mut to.key);
            to.key[start..].iter_mut().filter(|_| *descends).for_each(|byte| *byte = !*byte);
        }
        to.key.resize(to.key.len().max(HEAD_BYTES), 0);
        let (head, tail) = to.key.split_first_chunk::<HEAD_BYTES>().expect("it was filled up");
        let head = u128::from_be_bytes(*head);
        let record = Record { value: value.take(), origin: origin.clone() };
        let entry = Entry { head: [(head >> 64) as u64, head as u64], tail: tail.into(), record };
        to.bytes += entry.bytes();
        to.entries.push(entry);
        self.drop_surplus(to);
        Ok(())
    }

    /// Takes in later records.
    pub(crate) fn merge(&self, to: &mut Unsorted, mut later: Unsorted) {
        to.bytes += later.bytes;
        to.entries.append(&mut later.entries);
        self.drop_surplus(to);
    }

    #[inline]
    fn drop_surplus(&self, from: &mut Unsorted) {
        if from.entries.len() >= self.keep.saturating_mul(2).saturating_add(MIN_SURPLUS) {
            from.entries.sort_by(|a, b| (a.head, &a.tail).cmp(&(b.head, &b.tail)));
            from.entries.truncate(self.keep);
            from.bytes = from.entries.iter().map(Entry::bytes).sum();
        }
    }

    pub(crate) fn finish(&self, unsorted: Unsorted) -> impl Iterator<Item = Record> + use<> {
        let mut entries = unsorted.entries;
        let mut order = Vec::from_iter(entries.iter().map(|entry| entry.head).zip(0_usize..));
        order.sort_unstable();
        // No key begins with another, so records with one head all have tails, or none has.
        for run in order.chunk_by_mut(|a, b| a.0 == b.0) {
            if run.len() > 1 && !entries[run[0].1].tail.is_empty() {
                run.sort_by(|a, b| entries[a.1].tail.cmp(&entries[b.1].tail));
            }
        }
        order.into_iter().map(move |(_, place)| std::mem::take(&mut entries[place].record))
    }
}

impl Unsorted {
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }
}
