//! What a process passes on to everything inside it.

use flowcore::manifest::{OnError, Settings};

use crate::check::{Flow, Point};
use crate::definition::{Role, inherit};
use crate::span::{SourceMap, Span};

#[derive(Default)]
pub(super) struct Scope {
    pub(super) settings: Settings,
    /// The innermost process that a user wrote: nobody can open a built-in flow.
    pub(super) written_at: Option<Span>,
    /// The node of the innermost process that has a fail connection.
    handler: Option<usize>,
}

impl Scope {
    /// The scope of a function that the user did not ask for.
    pub(super) fn bare(&self) -> Scope {
        Scope { written_at: self.written_at, ..Scope::default() }
    }

    /// The scope of a gate. Only the policy applies to it, for parameters that are lost.
    pub(super) fn of_gate(&self) -> Scope {
        let settings = Settings { on_error: self.settings.on_error, ..Settings::default() };
        Scope { settings, written_at: self.written_at, handler: self.handler }
    }

    /// The scope inside a call that fails as one unit, where the policy around it is the call's alone.
    pub(super) fn without_policy(&self) -> Scope {
        let settings = Settings { on_error: None, ..self.settings.clone() };
        Scope { settings, written_at: self.written_at, handler: None }
    }

    /// The scope inside the process `number` of a use of `flow` whose nodes start at `first_node`.
    pub(super) fn enter(
        &self,
        flow: &Flow,
        number: usize,
        first_node: usize,
        sources: &SourceMap,
    ) -> Scope {
        if flow.definition.processes[number].role == Role::Machinery {
            return self.bare();
        }
        let process = &flow.processes[number];
        let is_built_in = sources.file(process.span.file).is_built_in();
        let mut settings = inherit(&flow.definition.processes[number].settings, &self.settings);
        let handler = process.is_handled.then_some(first_node + process.point).or(self.handler);
        if process.is_handled || handler.is_some() && settings.on_error != Some(OnError::Skip) {
            settings.on_error = Some(OnError::Handled);
        }
        // To its user a built-in flow is one function, which waits once for each value it gives.
        let mut links = flow.leaving.from(process.point).iter().map(|link| &flow.links[*link]);
        if is_built_in && !links.any(|link| matches!(flow.points[link.to], Point::Output(_))) {
            (settings.delay_micros, settings.rate) = (None, None);
        }
        // Zero undoes a delay that is inherited.
        settings.delay_micros = settings.delay_micros.filter(|delay| *delay > 0);
        let written_at = self.written_at.filter(|_| is_built_in).or(Some(process.span));
        Scope { settings, written_at, handler }
    }

    /// Whether a failure here lets the run go on.
    pub(super) fn outlives_failure(&self) -> bool {
        self.settings.on_error.unwrap_or_default() != OnError::Stop
    }

    /// The node whose fail connections get the failures here.
    pub(super) fn handler(&self) -> Option<usize> {
        self.handler.filter(|_| self.settings.on_error == Some(OnError::Handled))
    }
}
