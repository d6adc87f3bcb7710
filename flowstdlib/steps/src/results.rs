//! The records that a step gives all at once, as when its stream ends.

use std::iter::Peekable;
use std::ops::Range;
use std::sync::Arc;

use flowcore::Failure;

use crate::record::Record;
use crate::sort::Sorted;

/// How many records of a sort are fetched from memory together.
const PREFETCHED: usize = 64;

/// Records that are made as they are taken. A failure stands for one of them.
pub struct Results(Source);

enum Source {
    Listed(Peekable<Box<dyn Iterator<Item = Result<Record, Failure>>>>),
    Sorted(Arc<Sorted>, Range<usize>),
}

/// Some records for a pipeline.
pub enum Chunk {
    /// These records.
    Listed(Vec<Record>),
    /// The records of a sort that have these ranks, which the pipeline's own thread reads.
    Sorted(Arc<Sorted>, Range<usize>),
}

impl Results {
    /// The results that an iterator gives.
    pub fn new(results: impl Iterator<Item = Result<Record, Failure>> + 'static) -> Results {
        Results(Source::Listed((Box::new(results) as Box<dyn Iterator<Item = _>>).peekable()))
    }

    pub(crate) fn of_sort(sorted: Sorted) -> Results {
        let ranks = 0..sorted.len();
        Results(Source::Sorted(sorted.into(), ranks))
    }

    /// Whether nothing is left.
    pub fn is_empty(&mut self) -> bool {
        match &mut self.0 {
            Source::Listed(results) => results.peek().is_none(),
            Source::Sorted(_, ranks) => Range::is_empty(ranks),
        }
    }

    /// Takes the next record, unless a failure or nothing is next.
    pub fn take_record(&mut self) -> Option<Record> {
        match &mut self.0 {
            Source::Listed(results) => results.next_if(Result::is_ok)?.ok(),
            Source::Sorted(sorted, ranks) => {
                let mut record = Record::default();
                sorted.read(ranks.next()?, &mut record);
                Some(record)
            }
        }
    }

    /// Takes the failure, if one is next.
    pub fn take_failure(&mut self) -> Option<Failure> {
        let Source::Listed(results) = &mut self.0 else { return None };
        results.next_if(Result::is_err)?.err()
    }

    /// Takes up to `size` records, if that many results are left and the next is a record.
    pub fn take_chunk(&mut self, size: usize) -> Option<Chunk> {
        match &mut self.0 {
            Source::Sorted(sorted, ranks) if ranks.len() >= size => {
                ranks.start += size;
                Some(Chunk::Sorted(sorted.clone(), ranks.start - size..ranks.start))
            }
            Source::Listed(results) if results.size_hint().0 >= size => {
                let records = Vec::from_iter(std::iter::from_fn(|| self.take_record()).take(size));
                (!records.is_empty()).then_some(Chunk::Listed(records))
            }
            _ => None,
        }
    }
}

impl Chunk {
    /// Calls `visit` with each record, which it may change or take.
    pub(crate) fn for_each(self, mut visit: impl FnMut(&mut Record)) {
        match self {
            Chunk::Listed(mut records) => records.iter_mut().for_each(visit),
            Chunk::Sorted(sorted, ranks) => {
                let mut record = Record::default();
                for rank in ranks.clone() {
                    if rank.is_multiple_of(PREFETCHED) {
                        sorted.prefetch(rank..ranks.end.min(rank + PREFETCHED));
                    }
                    sorted.read(rank, &mut record);
                    visit(&mut record);
                }
            }
        }
    }
}
