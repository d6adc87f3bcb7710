//! The loop that joins the scheduler to the executor and to the outside world.

use std::time::{Duration, Instant};

use crate::batch::Batch;
use crate::context::{Context, WriteError};
use crate::control::{Control, Event};
use crate::error::{Error, ErrorKind};
use crate::executor::{Body, Executor};
use crate::messages;
use crate::program::Program;
use crate::scheduler::{Notice, Scheduler, Step};

/// Jobs between looks at the clock and at other threads' events.
const JOBS_PER_LOOK: usize = 4096;
/// How long output may sit in a buffer while the run is busy.
const FLUSH_EVERY: Duration = Duration::from_millis(50);

pub(crate) struct Driver<'a, 'io> {
    pub program: &'a Program,
    pub scheduler: Scheduler<'a>,
    pub executor: Executor<'a>,
    pub context: Context<'io>,
    pub control: &'a Control,
    pub max_memory: usize,
    pub error: Option<Error>,
}

impl Driver<'_, '_> {
    pub(crate) fn run(&mut self) -> Result<(), Error> {
        let looped = self.run_to_the_end().and_then(|()| self.report_leftovers());
        for write_error in [looped, self.context.finish()].into_iter().filter_map(Result::err) {
            if let WriteError::Failed(message) = write_error {
                self.fail(ErrorKind::Output, message);
            }
        }
        self.error.take().map_or(Ok(()), Err)
    }

    fn run_to_the_end(&mut self) -> Result<(), WriteError> {
        let mut batch = Batch::default();
        let (mut jobs_since_look, mut last_flush) = (0, Instant::now());
        let direct = self.program.direct_functions();
        loop {
            let has_results =
                self.scheduler.run_serial_turns(&direct, &mut batch, &mut jobs_since_look)
                    || match self.scheduler.next(&mut batch) {
                        Step::End => return Ok(()),
                        step => self.take_step(step, &mut batch)?,
                    };
            if has_results {
                jobs_since_look += batch.jobs;
                self.scheduler.deliver(&mut batch);
            }
            if !self.scheduler.notices.is_empty() {
                self.report_notices()?;
            }
            if jobs_since_look >= JOBS_PER_LOOK || self.control.is_stopping() {
                jobs_since_look = 0;
                self.look_around(&mut last_flush)?;
            }
        }
    }

    /// Returns whether `batch` has results to deliver.
    #[inline]
    fn take_step(&mut self, step: Step, batch: &mut Batch) -> Result<bool, WriteError> {
        match step {
            Step::Run => return self.run_now(batch).map(|()| true),
            Step::Collect(function) => return self.collect(function, batch),
            Step::Start => self.executor.start(batch),
            Step::Discard(function) => self.executor.discard(function),
            Step::Sleep => {
                self.context.flush()?;
                self.heed(self.control.wait());
            }
            Step::End => {}
        }
        Ok(false)
    }

    #[inline]
    fn run_now(&mut self, batch: &mut Batch) -> Result<(), WriteError> {
        let (function, code) = (batch.function, &self.program.code[batch.function]);
        if let Body::Context(context_function) = code.body {
            return self.context.run(context_function, &code.layout, batch);
        }
        if !self.executor.run_now(code, batch) {
            while !self.executor.try_collect(function, batch) {
                self.heed(self.control.wait());
            }
        }
        Ok(())
    }

    /// Returns false if the outside world answered first, so that something else can go on.
    fn collect(&mut self, function: usize, batch: &mut Batch) -> Result<bool, WriteError> {
        if self.executor.prepare(function, self.scheduler.has_sleepers()) {
            self.context.flush()?;
        }
        while !self.executor.try_collect(function, batch) {
            self.context.flush()?;
            if self.heed(self.control.wait()) {
                self.scheduler.postpone(function);
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Returns whether a function has woken up.
    fn heed(&mut self, event: Event) -> bool {
        let wakes = event == Event::Answer && self.scheduler.has_sleepers();
        if wakes {
            self.scheduler.wake();
        } else if event == Event::Stop {
            self.scheduler.interrupt();
        }
        wakes
    }

    #[cold]
    fn look_around(&mut self, last_flush: &mut Instant) -> Result<(), WriteError> {
        while let Some(event) = self.control.poll() {
            self.heed(event);
        }
        self.executor.dispatch(true);
        if last_flush.elapsed() >= FLUSH_EVERY {
            self.context.flush()?;
            *last_flush = Instant::now();
        }
        Ok(())
    }

    #[cold]
    fn report_notices(&mut self) -> Result<(), WriteError> {
        let functions = &self.program.manifest.functions;
        for notice in std::mem::take(&mut self.scheduler.notices) {
            match notice {
                Notice::Warning { function, text } => {
                    self.context
                        .warn(&format!("{}: {text}", messages::name(&functions[function])))?;
                }
                Notice::Failure { function, job } => {
                    self.fail(ErrorKind::Job, messages::failure(&functions[function], &job));
                }
                Notice::OutOfMemory(fullest) => {
                    self.control.stop();
                    let message = messages::out_of_memory(functions, &fullest, self.max_memory);
                    self.fail(ErrorKind::Memory, message);
                }
            }
        }
        Ok(())
    }

    fn report_leftovers(&mut self) -> Result<(), WriteError> {
        if self.scheduler.is_ending() || self.control.is_stopping() {
            return Ok(());
        }
        let functions = &self.program.manifest.functions;
        for leftover in self.scheduler.leftovers() {
            log::info!("{}", messages::leftover(functions, &leftover));
        }
        let suspects = self.scheduler.leftovers().filter(|leftover| leftover.is_suspect).collect();
        messages::stranded(functions, suspects)
            .map_or(Ok(()), |warning| self.context.warn(&warning))
    }

    fn fail(&mut self, kind: ErrorKind, message: String) {
        match &mut self.error {
            Some(first) => first.add(&message),
            None => self.error = Some(Error::new(kind, message)),
        }
    }
}
