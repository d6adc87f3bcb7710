//! What follows a loss of values: a failure in a strict flow, and otherwise one warning for each
//! kind of loss at each place.

use std::collections::HashMap;
use std::mem::{Discriminant, discriminant};
use std::time::{Duration, Instant};

use flowcore::Failure;

use super::Driver;
use crate::batch::{Batch, FailedJob, Place};
use crate::context::WriteError;
use crate::error::ErrorKind;
use crate::messages;
use crate::program::wiring::Condition;
use crate::scheduler::{Loss, LossKind};

/// A warning waits this long for the run to end, so that it can give its final count.
const WARNING_DELAY: Duration = Duration::from_secs(1);
/// How many places are warned of. The rest are only counted.
const MAX_WARNINGS: usize = 50;

/// A place and a kind of loss.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Key {
    /// A loss in this function's jobs.
    Job(usize),
    /// A loss at this function's inputs, with the port if there is one.
    Input(usize, Option<usize>, Discriminant<LossKind>),
    /// The values that this entry of `Tallies::conditions` could not test.
    Condition(usize),
}

struct Tally {
    /// The place and the first instance.
    text: String,
    count: u64,
    /// The count that the user was last told.
    told: u64,
}

pub(super) struct Tallies<'a> {
    conditions: Vec<&'a Condition>,
    index: HashMap<Key, usize>,
    tallies: Vec<Tally>,
    /// When to give the warnings that have not been given, if the run has not ended by then.
    pub due: Option<Duration>,
    /// Whether a durable run had lost values before it was restored.
    pub has_earlier_losses: bool,
}

impl<'a> Tallies<'a> {
    pub(super) fn new(conditions: Vec<&'a Condition>) -> Tallies<'a> {
        Tallies {
            conditions,
            index: HashMap::new(),
            tallies: Vec::new(),
            due: None,
            has_earlier_losses: false,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.tallies.is_empty() && !self.has_earlier_losses
    }

    fn entry(
        &mut self,
        key: Key,
        now: impl FnOnce() -> Duration,
        text: impl FnOnce() -> String,
    ) -> &mut Tally {
        let place = *self.index.entry(key).or_insert_with(|| {
            self.tallies.push(Tally { text: text(), count: 0, told: 0 });
            self.due.get_or_insert_with(|| now() + WARNING_DELAY);
            self.tallies.len() - 1
        });
        &mut self.tallies[place]
    }
}

impl Driver<'_, '_> {
    /// Gives the job of a `Step::Fail` its failed row.
    #[cold]
    pub(super) fn fail_for_loss(&mut self, batch: &mut Batch) {
        let loss = self.scheduler.take_loss(batch.call);
        let layout = &self.program.code[batch.function].layout;
        let cause = messages::loss(&self.program.manifest.functions, &loss, &self.secrets);
        let job = FailedJob::new(0, &batch.inputs[..layout.arity()], Failure::new(cause));
        let absent = loss.values.iter().fold(u64::MAX, |absent, (port, _)| absent & !(1 << port));
        batch.results.make_room(layout.width);
        batch.results.rows = 1;
        batch.results.failures.push(FailedJob { absent, ..job });
        if self.is_observed() {
            batch.results.note_time(Place::Thread(0), Instant::now());
        }
    }

    /// Counts the losses of a batch's jobs or, in a strict flow, makes them failures.
    #[cold]
    pub(super) fn settle_losses(&mut self, batch: &mut Batch) {
        let Batch { function, ref mut results, .. } = *batch;
        let (wired, layout) = (self.program.wired(function), &self.program.code[function].layout);
        if !self.program.manifest.strict {
            let losses = &results.losses;
            let Some(first) = losses.first() else { return };
            let text = || {
                messages::lossy_job(
                    &self.program.manifest.functions[function],
                    first,
                    &self.secrets,
                )
            };
            self.tallies.entry(Key::Job(function), || self.control.clock().now(), text).count +=
                losses.len() as u64;
            return;
        }
        let mut losses = std::mem::take(&mut results.losses);
        for row in (0..results.rows).filter(|_| wired.tests_strictly) {
            let slots = &mut results.slots[row * layout.width..];
            for link in wired.links.iter().filter(|link| !link.conditions.is_empty()) {
                if let Some(fault) = slots[link.slot].as_ref().and_then(|sent| link.fault(sent)) {
                    slots[link.slot] = None;
                    losses.push(FailedJob::new(row, &[], Failure::new(fault)));
                }
            }
        }
        for loss in &losses {
            layout.clear_outputs(&mut results.slots[loss.row * layout.width..]);
        }
        results.failures.append(&mut losses);
        results.failures.sort_by_key(|failed| failed.row);
        results.failures.dedup_by_key(|failed| failed.row);
    }

    pub(super) fn count_loss(&mut self, loss: &Loss) {
        let functions = &self.program.manifest.functions;
        let port = loss.values.first().map(|(port, _)| *port);
        let text = || {
            let text = messages::loss(functions, loss, &self.secrets);
            format!("{}: {text}", messages::name(&functions[loss.function]))
        };
        let key = Key::Input(loss.function, port, discriminant(&loss.kind));
        self.tallies.entry(key, || self.control.clock().now(), text).count += 1;
    }

    /// Gives the warnings that are due. When the run is over, that is all of them.
    pub(super) fn report_losses(&mut self, is_over: bool) -> Result<(), WriteError> {
        let now = self.control.clock().now();
        for index in 0..self.tallies.conditions.len() {
            let condition = self.tallies.conditions[index];
            let Some(fault) = condition.fault() else { continue };
            let text = || {
                let (position, fault) = (&condition.position, self.secrets.mask_text(fault));
                format!("the `when` at {position} cannot test, and so drops, {fault}")
            };
            self.tallies.entry(Key::Condition(index), || now, text).count = condition.untested();
        }
        if self.tallies.due.take_if(|due| *due <= now).is_none() && !is_over {
            return Ok(());
        }
        for tally in self.tallies.tallies.iter_mut().take(MAX_WARNINGS) {
            let Tally { text, count, told } = tally;
            let times = match (*count, is_over) {
                _ if *told == *count || *told > 0 && !is_over => continue,
                (1, _) => String::new(),
                (_, true) => format!(" (the first of {count} times)"),
                (_, false) => format!(" (the first of {count} times so far)"),
            };
            *told = *count;
            self.context.warn(&format!("{text}{times}"))?;
        }
        let places = self.tallies.tallies.len();
        if is_over && places > MAX_WARNINGS {
            self.context
                .warn(&format!("values were lost at {} more places", places - MAX_WARNINGS))?;
        }
        // What is left to a warning in a strict flow is a loss that no job could fail for.
        if is_over
            && !self.tallies.is_empty()
            && self.program.manifest.strict
            && self.error.is_none()
        {
            self.fail(ErrorKind::Job, "the flow is strict, and has lost values".into());
        }
        Ok(())
    }
}
