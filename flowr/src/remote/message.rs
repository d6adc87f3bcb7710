//! The jobs of one message, which may come from several small batches of one function.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use flowcore::{Failure, Packer, Unpacker};

use super::window::CHUNK_BYTES;
use super::wire::{MAX_JOBS, Outcome, read_rows};
use crate::batch::{Place, Results, Stop};
use crate::program::Body;
use crate::shared_batch::{Chunk, SharedBatch};

/// The time that a message's jobs should take. It is some thirty round trips on a local network,
/// and short enough to even out the workers.
const MESSAGE_TIME: Duration = Duration::from_millis(30);
/// No more jobs join a message once it has this many bytes, so that few need the object store.
const MESSAGE_BYTES: usize = CHUNK_BYTES / 2;

pub(super) struct JobMessage {
    pub function: usize,
    pub payload: Arc<Vec<u8>>,
    pieces: Vec<(Arc<SharedBatch>, Chunk)>,
}

impl JobMessage {
    /// Takes the next jobs from the front of `batches`, and drops the batches that have none left.
    ///
    /// The values are plain MessagePack, with no big integers or spellings, as guests see them.
    pub(super) fn pack<'a>(
        batches: &mut VecDeque<Arc<SharedBatch>>,
        heading_of: impl Fn(usize) -> &'a [u8],
    ) -> Option<JobMessage> {
        let (mut pieces, mut packer, mut jobs) =
            (Vec::<(Arc<SharedBatch>, Chunk)>::new(), Packer::default(), 0);
        while let Some(batch) = batches.front() {
            let room = batch.jobs_in(MESSAGE_TIME).min(MAX_JOBS).saturating_sub(jobs);
            let is_another =
                pieces.first().is_some_and(|(first, _)| first.function != batch.function);
            if room == 0 || is_another || packer.bytes().len() >= MESSAGE_BYTES {
                break;
            }
            let Some(chunk) = batch.take_chunk(room.min(batch.next_jobs_within(MESSAGE_BYTES)))
            else {
                batches.pop_front();
                continue;
            };
            if pieces.is_empty() {
                let body = &batch.code().body;
                packer = packer
                    .keeping_digits(matches!(body, Body::Wasm(guest) if guest.reads_digits()));
                packer.bytes().extend_from_slice(heading_of(batch.function));
            }
            chunk.inputs.chunks(batch.code().layout.arity()).for_each(|job| packer.array(job));
            jobs += chunk.jobs;
            pieces.push((Arc::clone(batch), chunk));
        }
        let function = pieces.first()?.0.function;
        Some(JobMessage { function, payload: Arc::new(std::mem::take(packer.bytes())), pieces })
    }

    /// Decodes a reply into the results for each piece. It fails if the reply is malformed.
    pub(super) fn unpack(
        &mut self,
        outcome: Outcome,
        rest: &mut Unpacker,
        place: &Place,
    ) -> Result<Vec<Results>, Failure> {
        let Outcome::Done { mut rows, time, is_complete, mut warning, mut printed } = outcome
        else {
            let cause = if let Outcome::Refused(cause) = outcome {
                cause
            } else {
                "the server keeps losing its module or inputs".into()
            };
            return Ok(self.fail_all(&cause, place));
        };
        let jobs = self.pieces.iter().map(|(_, chunk)| chunk.jobs).sum();
        if !(1..=jobs).contains(&rows) {
            return Err(Failure::new(format!("it has {rows} results for {jobs} jobs")));
        }
        let (job_time, is_short) = (time / rows as u32, rows < jobs);
        let mut start = Instant::now()
            .checked_sub(time)
            .ok_or_else(|| Failure::new("its time is impossible"))?;
        let mut all = Vec::new();
        for (batch, chunk) in &self.pieces {
            let mut results =
                read_rows(rest, rows.min(chunk.jobs), &batch.code().layout, &chunk.inputs)?;
            rows -= results.rows;
            results.printed = printed.extract_if(.., |it| it.row < results.rows).collect();
            printed.iter_mut().for_each(|it| it.row -= results.rows);
            if rows == 0 && results.rows > 0 {
                results.warning = warning.take().map(Into::into);
                let has_failed =
                    results.failures.last().is_some_and(|failed| failed.row + 1 == results.rows);
                if is_complete {
                    results.stop = Some(Stop::Complete);
                } else if is_short && (!has_failed || batch.code().layout.outlives_failure) {
                    return Err(Failure::new("it lacks some results"));
                }
            }
            batch.code().work.note(place, results.rows as u64, job_time * results.rows as u32);
            if batch.code().is_observed() {
                results.note_span(place, start, job_time * results.rows as u32);
                start += job_time * results.rows as u32;
            }
            all.push(results);
        }
        self.pieces[0].0.code().learn(job_time);
        Ok(all)
    }

    pub(super) fn fail_all(&mut self, cause: &str, place: &Place) -> Vec<Results> {
        let fail = |(batch, chunk): &mut (Arc<SharedBatch>, Chunk)| {
            let mut results = Results::default();
            batch.code().layout.run_jobs(chunk.jobs, &mut chunk.inputs, &mut results, |_, _| {
                Err(Failure::new(cause))
            });
            results.note_span(place, Instant::now(), Duration::ZERO);
            results
        };
        self.pieces.iter_mut().map(fail).collect()
    }

    pub(super) fn finish(self, results: Vec<Results>) {
        self.pieces
            .into_iter()
            .zip(results)
            .for_each(|((batch, chunk), results)| batch.finish_chunk(chunk.first, results));
    }
}
