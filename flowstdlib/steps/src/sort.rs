//! `sort`. Each key becomes bytes that compare as it does, so most comparisons are of a few words.

use std::ops::Range;

use flowcore::{Failure, Value};
use flowexpr::Expression;

use crate::compile::{Compiled, Compiler, StepError};
use crate::record::{Origin, Record};
use crate::store::Store;

const HEAD_WORDS: usize = 3;
/// A sort that keeps only its first records drops the rest when this many more have come.
const MIN_SURPLUS: usize = 256;
/// A store takes no more records beyond this size, so that a place in it fits in 32 bits.
const STORE_BYTES: usize = 1 << 20;

/// What a `sort` orders by.
pub struct Sorting {
    /// Each key, and whether it descends.
    keys: Vec<(Expression, bool)>,
    /// How many of the first records are wanted.
    keep: usize,
}

/// The records that a sort has taken. Of those with equal keys, the earlier is stored first.
#[derive(Default)]
pub struct Unsorted {
    entries: Vec<Entry>,
    /// The records, each with the bytes of its key that are not in its entry.
    stores: Vec<Store>,
    stored_bytes: usize,
    key: Vec<u8>,
}

/// The records of a sort, in order.
pub struct Sorted(Unsorted);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    /// The first bytes of the key, filled up with zeros.
    head: [u64; HEAD_WORDS],
    /// The number of the record's store in the upper half, and its place there in the lower.
    address: u64,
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

    /// Takes in a record. After a failure, nothing has changed.
    #[inline]
    pub(crate) fn add(
        &self,
        to: &mut Unsorted,
        value: &Value,
        origin: &Origin,
    ) -> Result<(), Failure> {
        let mut bytes = std::mem::take(&mut to.key);
        bytes.clear();
        for (expression, descends) in &self.keys {
            let (start, key) = (bytes.len(), expression.key_on(value)?.spelled()?);
            if key.is_blank() {
                // No other key begins with this byte, in either direction.
                bytes.push(u8::MAX);
                continue;
            }
            key.encode(&mut bytes);
            if *descends {
                bytes[start..].iter_mut().for_each(|byte| *byte = !*byte);
            }
        }
        bytes.resize(bytes.len().max(8 * HEAD_WORDS), 0);
        let head = std::array::from_fn(|word| u64::from_be_bytes(bytes.as_chunks().0[word]));
        to.push(head, &bytes[8 * HEAD_WORDS..], value, origin);
        to.key = bytes;
        self.drop_surplus(to);
        Ok(())
    }

    /// Takes in later records.
    pub(crate) fn merge(&self, to: &mut Unsorted, mut later: Unsorted) {
        let shift = (to.stores.len() as u64) << 32;
        to.entries
            .extend(later.entries.iter().map(|it| Entry { address: it.address + shift, ..*it }));
        to.stores.append(&mut later.stores);
        to.stored_bytes += later.stored_bytes;
        self.drop_surplus(to);
    }

    #[inline]
    fn drop_surplus(&self, from: &mut Unsorted) {
        if from.entries.len() >= self.keep.saturating_mul(2).saturating_add(MIN_SURPLUS) {
            let (Sorted(all), mut record) = (std::mem::take(from).sort(), Record::default());
            for entry in &all.entries[..self.keep] {
                let (store, place) = all.locate(entry);
                store.read(place, &mut record);
                from.push(entry.head, store.note(place), &record.value, &record.origin);
            }
        }
    }
}

impl Unsorted {
    pub(crate) fn bytes(&self) -> usize {
        self.stored_bytes + self.entries.len() * size_of::<Entry>()
    }

    fn push(&mut self, head: [u64; HEAD_WORDS], tail: &[u8], value: &Value, origin: &Origin) {
        if self.stores.last().is_none_or(|store| store.size() > STORE_BYTES) {
            self.stores.push(Store::default());
        }
        let number = self.stores.len() - 1;
        let store = &mut self.stores[number];
        let (before, place) = (store.size(), store.push(tail, value, origin));
        self.stored_bytes += store.size() - before;
        self.entries.push(Entry { head, address: (number as u64) << 32 | place as u64 });
    }

    /// The records, with those that have equal keys in the order of their arrival.
    pub(crate) fn records(&self) -> impl ExactSizeIterator<Item = Record> {
        self.entries.iter().map(|entry| {
            let (mut record, (store, place)) = (Record::default(), self.locate(entry));
            store.read(place, &mut record);
            record
        })
    }

    fn locate(&self, entry: &Entry) -> (&Store, usize) {
        (&self.stores[(entry.address >> 32) as usize], entry.address as u32 as usize)
    }

    pub(crate) fn sort(mut self) -> Sorted {
        let mut entries = std::mem::take(&mut self.entries);
        entries.sort_unstable();
        let tail = |entry: &Entry| {
            let (store, place) = self.locate(entry);
            store.note(place)
        };
        // No key begins with another, so the records with one head all have tails, or none has.
        for run in entries.chunk_by_mut(|a, b| a.head == b.head) {
            if run.len() > 1 && !tail(&run[0]).is_empty() {
                run.sort_by_cached_key(tail);
            }
        }
        Sorted(Unsorted { entries, ..self })
    }
}

impl Sorted {
    pub(crate) fn len(&self) -> usize {
        self.0.entries.len()
    }

    /// Brings the records of these ranks into the cache. Waiting for many at once costs little more
    /// than waiting for one.
    pub(crate) fn prefetch(&self, ranks: Range<usize>) {
        let places = self.0.entries[ranks].iter().map(|entry| self.0.locate(entry));
        std::hint::black_box(places.fold(0, |all, (store, place)| all ^ store.touch(place)));
    }

    /// Reads the record of this rank into `record`.
    pub(crate) fn read(&self, rank: usize, record: &mut Record) {
        let (store, place) = self.0.locate(&self.0.entries[rank]);
        store.read(place, record);
    }
}
