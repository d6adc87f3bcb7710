//! Fuses the steps after a source into a pipeline, and sends what that makes on its way.
//!
//! The steps stay in the graph. A pipeline's results travel along their connections in an object
//! that is addressed to one step, and every step before that one passes it on. So they keep their
//! place among the records that take the ordinary way, and a failure is always the step's own.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};
use flowcore::{Object, Value};
use flowsteps::{Operator, Outcome, Partial, Piece, Pipeline, Sink, Stage};

use super::{StepCode, Steps};
use crate::batch::{Batch, CallId, Instance};
use crate::control::Control;
use crate::layout::Layout;
use crate::pool::Pool;

/// How often a wait for a chunk looks whether the run is stopping.
const PATIENCE: Duration = Duration::from_millis(50);

/// What a step is to do with a pipeline's result.
pub(super) enum Bypass {
    /// Give this as its output.
    Give(Value),
    /// Take in the partial result with this number.
    Take(u64),
}

impl Bypass {
    /// Returns `None` for an ordinary record.
    #[inline]
    pub(super) fn of(input: &Value, function: usize) -> Option<Bypass> {
        let mut fields = input.as_object()?.iter();
        let (_, address) = fields.next().filter(|(name, _)| ***name == *"for")?;
        let (_, content) = fields.next()?;
        Some(match content.as_u64() {
            _ if address.as_u64() != Some(function as u64) => Bypass::Give(input.clone()),
            Some(number) => Bypass::Take(number),
            None => Bypass::Give(content.clone()),
        })
    }
}

/// A chunk that is on the pool. Dropping it cancels the work.
pub(super) struct Flight<T> {
    result: Receiver<T>,
    is_cancelled: Arc<AtomicBool>,
}

impl<T: Send + 'static> Flight<T> {
    pub(super) fn start(
        pool: &Pool,
        work: impl FnOnce(&AtomicBool) -> T + Send + 'static,
    ) -> Flight<T> {
        let (sender, result) = crossbeam_channel::bounded(1);
        let is_cancelled = Arc::<AtomicBool>::default();
        let flag = is_cancelled.clone();
        // The receiver is gone if the chunk was cancelled.
        pool.run(move |_| drop(sender.send(work(&flag))));
        Flight { result, is_cancelled }
    }

    /// Waits for the result. Returns `None` if the run is stopping.
    pub(super) fn wait(&self, control: &Control) -> Option<T> {
        loop {
            match self.result.recv_timeout(PATIENCE) {
                Err(RecvTimeoutError::Timeout) if !control.is_stopping() => {}
                outcome => return outcome.ok(),
            }
        }
    }
}

impl<T> Drop for Flight<T> {
    fn drop(&mut self) {
        self.is_cancelled.store(true, Relaxed);
    }
}

/// How many chunks are on the pool at once.
pub(super) fn depth(pool: &Pool) -> usize {
    if pool.threads() == 1 { 1 } else { 2 * pool.threads() + 2 }
}

impl Steps {
    /// Fuses as many of the steps after a source as can be. Returns `None` while a join among them
    /// waits for its other stream.
    pub(super) fn pipeline(&self, source: &StepCode, call: CallId) -> Option<Pipeline> {
        let mut stages = Vec::new();
        for link in &source.chain {
            let sink = match &*link.operator {
                Operator::Transform(transform) => {
                    stages.push(Stage::Transform(transform.clone()));
                    continue;
                }
                Operator::Stream(join) if join.is_join() => {
                    let index = self.indexes.get(&Instance { function: link.holds_from?, call })?;
                    stages.extend(join.stage(index.clone()));
                    continue;
                }
                Operator::Stream(stream) => stream.sink(),
                // In a call, a write may wait for earlier calls, and its text would pile up.
                Operator::Write(writing)
                    if link.is_last && writing.is_unconditional() && call.serial == 0 =>
                {
                    self.writers.settled(link.function).map(Sink::Text)
                }
                _ => None,
            };
            return Some(Pipeline::new(stages, sink.unwrap_or(Sink::Records)));
        }
        Some(Pipeline::new(stages, Sink::Records))
    }

    /// Adds a row to the source's first job for each piece of an outcome.
    pub(super) fn send(
        &mut self,
        source: &StepCode,
        outcome: Outcome,
        layout: &Layout,
        batch: &mut Batch,
    ) {
        let Outcome { pieces, counts, .. } = outcome;
        let functions = || [&source.own].into_iter().chain(&source.chain).map(|link| link.function);
        let stages = counts.len() - 2;
        let has_sink = pieces.iter().any(|piece| matches!(piece, Piece::Partial(_)));
        let counted = functions().zip(&counts).take(stages + 1 + usize::from(has_sink));
        counted.for_each(|(function, count)| {
            *self.fused_jobs.entry(function).or_default() += *count as i64
        });
        for piece in pieces {
            let (place, content) = match piece {
                Piece::Records(passed, records) => (passed, records.into()),
                Piece::Partial(partial) => (stages + 1, self.keep(batch.call, partial).into()),
            };
            functions().take(place + 1).for_each(|it| *self.fused_jobs.entry(it).or_default() -= 1);
            let value = match place.checked_sub(1).map(|at| source.chain[at].function) {
                Some(function) => {
                    Object::from_iter([("for", function.into()), ("content", content)]).into()
                }
                None => content,
            };
            layout.add_row(&mut batch.inputs, false, &mut batch.results, |_, outputs| {
                outputs.set(0, value);
                Ok(())
            });
        }
    }

    fn keep(&mut self, call: CallId, partial: Partial) -> u64 {
        self.partials_made += 1;
        self.partials.insert(self.partials_made, (call, partial));
        self.partials_made
    }

    pub(super) fn take_partial(&mut self, number: u64) -> Option<Partial> {
        self.partials.remove(&number).map(|(_, partial)| partial)
    }
}
