//! The driver's part in steps: their turns, their timers, and the limit on what they hold.

use flowcore::units::show_size;

use super::{Driver, JOBS_PER_POLL};
use crate::batch::{Batch, Trigger};
use crate::context::{StepTurn, WriteError};
use crate::error::ErrorKind;
use crate::messages;
use crate::program::Body;

/// Under a lower limit on queued values, the results of one chunk could pass it.
const MIN_MEMORY_TO_FUSE: usize = 128 << 20;

impl Driver<'_, '_> {
    #[inline(never)]
    pub(super) fn run_step(&mut self, batch: &mut Batch) -> Result<(), WriteError> {
        let has_memory = self.options.max_memory >= MIN_MEMORY_TO_FUSE;
        self.run_step_with(batch, has_memory && self.may_take_shortcuts())
    }

    pub(super) fn run_step_with(
        &mut self,
        batch: &mut Batch,
        may_fuse: bool,
    ) -> Result<(), WriteError> {
        let code = &self.program.code[batch.function];
        let Body::Step(step) = &code.body else { unreachable!("the function is a step") };
        let pool = may_fuse.then(|| self.executor.pool());
        let turn = StepTurn {
            layout: &code.layout,
            timeout: code.timeout,
            pool,
            capacity: self.options.queue.max(1),
        };
        let bytes = self.context.run_step(step, turn, batch)?;
        for (function, jobs) in self.context.take_fused_jobs() {
            self.program.code[function].work.add_fused_jobs(jobs);
        }
        // A job that is handed back may have been a whole chunk of records.
        self.jobs_since_poll += if batch.unused > 0 { JOBS_PER_POLL / 8 } else { 0 };
        if bytes > self.options.max_memory {
            let name = messages::name(&self.program.manifest.functions[batch.function]);
            let limit = show_size(self.options.max_memory as u64);
            self.fail(
                ErrorKind::Memory,
                format!("{name} must hold more than the memory limit of {limit} (--max-memory)"),
            );
            self.control.stop();
            self.scheduler.interrupt();
        }
        Ok(())
    }

    /// Gives a job to each `batch` whose oldest record has waited long enough.
    pub(super) fn ring_step_timers(&mut self) -> Result<(), WriteError> {
        for step in self.context.take_step_timers(self.control.clock().now()) {
            let mut batch = Batch::default();
            if self.scheduler.wants_results_of(step)
                && !self.control.is_stopping()
                && self.scheduler.force_turn(step, Trigger::Timer, &mut batch)
            {
                self.tell_observers(|observer, view| observer.made(view, &batch))?;
                self.run_now(&mut batch)?;
                self.deliver(&mut batch)?;
            }
        }
        Ok(())
    }
}
