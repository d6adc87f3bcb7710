//! The loop that joins the scheduler to the executor and to the outside world.

mod failures;
mod notices;
#[cfg(test)]
mod tests;
mod waiting;
mod waiting_room;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::Options;
use crate::batch::Batch;
use crate::context::{Context, WriteError};
use crate::control::{Control, Event};
use crate::error::Error;
use crate::executor::{Body, Executor};
use crate::program::Program;
use crate::program::wiring::Condition;
use crate::scheduler::{Scheduler, Step};
use waiting_room::WaitingRoom;

/// Jobs between looks at the clock and at other threads' events.
const JOBS_PER_LOOK: usize = 4096;
/// How long output may sit in a buffer while the run is busy.
const FLUSH_EVERY: Duration = Duration::from_millis(50);

pub(crate) struct Driver<'a, 'io> {
    program: &'a Program,
    options: &'a Options,
    control: &'a Control,
    pub scheduler: Scheduler<'a>,
    pub executor: Executor<'a>,
    context: Context<'io>,
    waiting: WaitingRoom,
    /// Set past `JOBS_PER_LOOK` to look at once.
    jobs_since_look: usize,
    last_flush: Instant,
    /// How many jobs of each function have failed and been skipped.
    skipped: BTreeMap<usize, u64>,
    /// Those that have not been warned of.
    sound_conditions: Vec<&'a Condition>,
    error: Option<Error>,
}

impl<'a, 'io> Driver<'a, 'io> {
    pub(crate) fn new(
        program: &'a Program,
        options: &'a Options,
        control: &'a Control,
        executor: Executor<'a>,
        context: Context<'io>,
    ) -> Self {
        let links = program.wiring.functions.iter().flat_map(|wired| &wired.links);
        Driver {
            program,
            options,
            control,
            scheduler: Scheduler::new(&program.manifest, &program.wiring, options.scheduling()),
            executor,
            context,
            waiting: WaitingRoom::default(),
            jobs_since_look: 0,
            last_flush: Instant::now(),
            skipped: BTreeMap::new(),
            sound_conditions: links.flat_map(|link| &link.conditions).collect(),
            error: None,
        }
    }

    pub(crate) fn run(&mut self) -> Result<(), Error> {
        let looped = self.run_to_the_end();
        self.conclude(looped)
    }

    fn run_to_the_end(&mut self) -> Result<(), WriteError> {
        let mut batch = Batch::default();
        let direct = self.program.direct_functions();
        loop {
            if self.scheduler.run_serial_turns(&direct, &mut batch, &mut self.jobs_since_look) {
                self.deliver(&mut batch)?;
            } else {
                match self.scheduler.next(&mut batch) {
                    Step::Run => self.run_turn(&mut batch)?,
                    Step::Start => self.executor.start(&mut batch),
                    Step::Collect(function) => self.collect(function, &mut batch)?,
                    Step::Discard(function) => self.executor.discard(function),
                    Step::End if !self.has_jobs_waiting() => return Ok(()),
                    Step::End | Step::Sleep => self.sleep()?,
                }
            }
            if !self.scheduler.notices.is_empty() {
                self.report_notices()?;
            }
            if self.jobs_since_look >= JOBS_PER_LOOK || self.control.is_stopping() {
                self.look_around()?;
            }
        }
    }

    #[inline]
    fn run_turn(&mut self, batch: &mut Batch) -> Result<(), WriteError> {
        if self.program.wiring.functions[batch.function].is_delayed {
            self.delay(batch);
            return Ok(());
        }
        self.run_now(batch)?;
        self.deliver(batch)
    }

    #[inline]
    fn run_now(&mut self, batch: &mut Batch) -> Result<(), WriteError> {
        let (function, code) = (batch.function, &self.program.code[batch.function]);
        match code.body {
            Body::Context(context_function) => self.context.run(context_function, code, batch)?,
            Body::Errand(_) => self.begin_errands(batch),
            _ if self.executor.run_now(code, batch) => {}
            _ => {
                while !self.executor.try_collect(function, batch) {
                    self.heed(self.control.wait());
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn deliver(&mut self, batch: &mut Batch) -> Result<(), WriteError> {
        self.jobs_since_look += batch.jobs;
        if batch.asleep
            || !batch.results.failures.is_empty()
            || self.waiting.has_jobs_of(batch.function)
        {
            self.hold_back(batch);
            self.settle_failures(batch)?;
        }
        self.scheduler.deliver(batch);
        Ok(())
    }

    /// Gives up for now if the outside world answers first, so that something else can go on.
    fn collect(&mut self, function: usize, batch: &mut Batch) -> Result<(), WriteError> {
        if self.executor.prepare(function, self.expects_an_answer()) {
            self.context.flush()?;
        }
        while !self.executor.try_collect(function, batch) {
            self.context.flush()?;
            let event = self.control.wait_until(self.waiting.next_due(), true);
            self.heed(event);
            if event == Event::Answer && self.expects_an_answer() {
                self.scheduler.postpone(function);
                return Ok(());
            }
        }
        if !self.waiting.is_empty() {
            self.look_soon();
        }
        self.deliver(batch)
    }

    fn sleep(&mut self) -> Result<(), WriteError> {
        self.report_conditions()?;
        self.context.flush()?;
        self.heed(self.control.wait_until(self.waiting.next_due(), self.waiting.has_errands_out()));
        Ok(())
    }

    fn expects_an_answer(&self) -> bool {
        self.scheduler.has_sleepers() || !self.waiting.is_empty()
    }

    /// Safe in the middle of a step, as it only notes what is to be done.
    fn heed(&mut self, event: Event) {
        match event {
            Event::BatchDone => {}
            Event::Stop => self.scheduler.interrupt(),
            Event::Answer => {
                self.waiting.is_answered = true;
                self.look_soon();
            }
        }
    }

    fn look_soon(&mut self) {
        self.jobs_since_look = JOBS_PER_LOOK;
    }

    #[cold]
    fn look_around(&mut self) -> Result<(), WriteError> {
        while let Some(event) = self.control.poll() {
            self.heed(event);
        }
        self.jobs_since_look = 0;
        self.attend_to_the_waiting()?;
        self.executor.dispatch(true);
        if self.last_flush.elapsed() >= FLUSH_EVERY {
            self.report_conditions()?;
            self.context.flush()?;
            self.last_flush = Instant::now();
        }
        Ok(())
    }
}
