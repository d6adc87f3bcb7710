//! Joins the small batches of several calls into one, and divides its results among them again.

use flowcore::Value;

use crate::batch::Batch;

/// The most jobs in a batch of several calls. None of them goes on before the last job is done.
const MAX_MERGED_JOBS: usize = 32;

pub(super) struct Merged {
    /// The inputs of each batch that was joined. They are kept in case an earlier batch's job stops
    /// the function, which must not stop it in the other calls.
    parts: Vec<Part>,
    /// How many of the first parts are no longer wanted.
    dropped: usize,
}

struct Part {
    jobs: usize,
    inputs: Vec<Value>,
}

impl Part {
    fn of(batch: &Batch) -> Part {
        Part { jobs: batch.jobs, inputs: batch.inputs[..batch.input_count].to_vec() }
    }
}

impl Merged {
    /// Moves the jobs of `next` to the end of `whole`, if they fit. Returns whether they did.
    pub(super) fn add(
        merged: &mut Option<Box<Merged>>,
        whole: &mut Batch,
        next: &mut Batch,
    ) -> bool {
        if whole.jobs + next.jobs > MAX_MERGED_JOBS {
            return false;
        }
        let first = || Box::new(Merged { parts: vec![Part::of(whole)], dropped: 0 });
        merged.get_or_insert_with(first).parts.push(Part::of(next));
        whole.inputs.truncate(whole.input_count);
        whole.inputs.extend(next.inputs[..next.input_count].iter_mut().map(Value::take));
        (whole.jobs, whole.input_count) = (whole.jobs + next.jobs, whole.inputs.len());
        true
    }

    /// Drops the first part that is still wanted. Returns whether another is left.
    pub(super) fn drop_first(&mut self) -> bool {
        self.dropped += 1;
        self.dropped < self.parts.len()
    }

    /// Returns a batch for each part that is wanted, with whether it has run, and empties `whole`.
    pub(super) fn divide(self, whole: &mut Batch, width: usize) -> Vec<(Batch, bool)> {
        let Batch { function, mut results, .. } = std::mem::take(whole);
        let (stop, warning, all_rows) = (results.stop.take(), results.warning.take(), results.rows);
        let (mut rows, mut rest) = (results.split(width).into_iter(), Some((stop, warning)));
        let mut given = 0;
        let parts = self.parts.into_iter().map(|Part { jobs, inputs }| {
            let mut batch =
                Batch { function, jobs, input_count: inputs.len(), inputs, ..Batch::default() };
            rows.by_ref().take(jobs).for_each(|row| batch.results.append(row, width));
            given += batch.results.rows;
            let has_run = rest.is_some();
            if let Some(last) = rest.take_if(|_| given == all_rows) {
                (batch.results.stop, batch.results.warning) = last;
            }
            (batch, has_run)
        });
        let mut parts = Vec::from_iter(parts);
        parts.drain(..self.dropped);
        parts
    }
}
