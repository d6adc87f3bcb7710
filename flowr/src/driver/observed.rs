//! How the driver calls observers, waits, pauses and shows progress.

use std::time::Duration;

use super::Driver;
use crate::context::WriteError;
use crate::control::Event;
use crate::error::{Error, ErrorKind};
use crate::explain;
use crate::observe::{Meter, Observer, Profile, View};

/// How long a virtual clock stands still for a thread that is reading, so that a file does not seem
/// to be slower than any timer.
const INPUT_PATIENCE: Duration = Duration::from_secs(2);

impl<'a> Driver<'a, '_> {
    /// Whether something watches each job. The meter and the progress line do not.
    #[inline]
    pub(super) fn is_observed(&self) -> bool {
        !self.observers.is_empty()
    }

    pub(crate) fn view(&self) -> View<'_> {
        View {
            program: self.program,
            scheduler: &self.scheduler,
            secrets: &self.secrets,
            store: &self.context.store,
        }
    }

    pub(super) fn start_meter(&mut self, profile: &'a mut Profile) -> Result<(), Error> {
        let meter = Meter::start(profile, self.view()).map_err(|cause| {
            Error::new(ErrorKind::Load, format!("cannot start a thread for `--metrics`: {cause}"))
        })?;
        self.meter = Some(meter);
        self.scheduler.watch_blockings();
        Ok(())
    }

    pub(super) fn end_meter(&mut self) {
        if let Some(meter) = self.meter.take() {
            meter.end(self.view());
        }
    }

    #[cold]
    pub(super) fn tell_observers(
        &mut self,
        mut tell: impl FnMut(&mut dyn Observer, View) -> Result<(), WriteError>,
    ) -> Result<(), WriteError> {
        let mut outcome = Ok(());
        if self.observers.iter().any(|observer| observer.is_interactive()) {
            outcome = self.flush();
        }
        let view = View {
            program: self.program,
            scheduler: &self.scheduler,
            secrets: &self.secrets,
            store: &self.context.store,
        };
        self.observers.iter_mut().map(|observer| tell(*observer, view)).fold(outcome, Result::and)
    }

    #[inline]
    pub(super) fn note_step(&mut self) -> Result<(), WriteError> {
        if self.is_observed() {
            self.tell_observers(|observer, view| observer.stepped(view))?;
            self.scheduler.watch_blockings();
        } else if let Some(meter) = &mut self.meter {
            meter.note_blockings(self.scheduler.blockings());
            self.scheduler.watch_blockings();
        }
        Ok(())
    }

    pub(super) fn flush(&mut self) -> Result<(), WriteError> {
        self.observers
            .iter_mut()
            .map(|observer| observer.flush())
            .fold(Ok(()), Result::and)
            .and(self.context.flush())
    }

    /// Flushes, and waits for an event or until something is due. See `Clock::time_until`.
    pub(super) fn wait(&mut self, is_busy: bool) -> Result<Event, WriteError> {
        self.note_step()?;
        self.flush()?;
        self.show_progress();
        let progress: Option<Duration> = self.progress.as_ref().map(|progress| progress.due());
        let due = [self.next_timer(), progress, self.tallies.due, self.next_commit()];
        let due = due.into_iter().flatten().min();
        let awaits_input = self.recall.is_some() && self.pending.awaits_input;
        let input = awaits_input.then(|| self.control.wait_for(INPUT_PATIENCE)).flatten();
        let event = input.unwrap_or_else(|| self.control.wait_until(due, is_busy));
        self.handle_event(event);
        Ok(event)
    }

    /// When the next thing is due that the flow itself waits for.
    pub(super) fn next_timer(&self) -> Option<Duration> {
        self.pending.next_due().into_iter().chain(self.context.next_step_timer()).min()
    }

    pub(super) fn show_progress(&mut self) {
        if let Some(mut progress) = self.progress.take() {
            progress.draw_if_due(self.view(), self.control.clock().now());
            self.progress = Some(progress);
        }
    }

    pub(super) fn pause_if_asked(&mut self) -> Result<(), WriteError> {
        if !self.is_paused {
            return Ok(());
        }
        self.flush()?;
        let states = explain::states(self.view());
        self.context.tell(&format!("paused; SIGUSR1 resumes\n{states}"))?;
        while self.is_paused && !self.scheduler.is_interrupted() {
            self.handle_event(self.control.wait());
        }
        self.is_paused = false;
        self.context.tell("resumed")
    }
}
