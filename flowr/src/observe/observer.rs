//! The hooks that the driver calls, and what they may look at.

use crate::batch::Batch;
use crate::context::WriteError;
use crate::program::Program;
use crate::scheduler::Scheduler;
use crate::secrets::Secrets;

/// What an observer may look at.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub program: &'a Program,
    pub scheduler: &'a Scheduler<'a>,
    pub secrets: &'a Secrets,
}

/// An error from any method ends the run.
#[allow(unused_variables)]
pub(crate) trait Observer {
    /// Whether it talks to the user between jobs. Then a turn makes one job, and output is not held.
    fn is_interactive(&self) -> bool {
        false
    }

    fn begin(&mut self, view: View) -> Result<(), WriteError> {
        Ok(())
    }

    /// The batch has its inputs and has not run.
    fn made(&mut self, view: View, batch: &Batch) -> Result<(), WriteError> {
        Ok(())
    }

    /// The batch has its final results, which have not been sent.
    fn delivering(&mut self, view: View, batch: &Batch) -> Result<(), WriteError> {
        Ok(())
    }

    /// After each step, and before any wait.
    fn stepped(&mut self, view: View) -> Result<(), WriteError> {
        Ok(())
    }

    /// The run is about to wait.
    fn flush(&mut self) -> Result<(), WriteError> {
        Ok(())
    }

    /// `is_whole` says that the run ended by itself, not by a failure or from outside.
    fn end(&mut self, view: View, is_whole: bool) -> Result<(), WriteError> {
        Ok(())
    }
}
