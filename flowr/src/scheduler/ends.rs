//! Ending streams: a function that gathers gets a last job when nothing can send to it again.

use flowcore::Value;

use super::node::Flag;
use super::outlook::Question;
use super::{Scheduler, Step};
use crate::batch::{Batch, Trigger};

impl Scheduler<'_> {
    /// Makes the scheduler behave as it did when a trace of format 1 was written.
    pub(super) fn never_end_streams(&mut self) {
        self.ends_streams = false;
        self.streams.gatherers.iter().for_each(|function| self.stop_awaiting_end(*function));
    }

    /// Looks for a stream that has ended, or an `eof` that may be sent. Unless `is_whole`, it looks
    /// at streams only in the calls that have gone quiet.
    #[cold]
    pub(super) fn checkup(&mut self, is_whole: bool, batch: &mut Batch) -> Option<Step> {
        let mut step = None;
        while step.is_none()
            && let Some(gate) = self.quiet_calls.pop()
        {
            self.calls[gate].is_noted_quiet = false;
            if self.calls[gate].busy == 0 {
                step = self.end_one_of(&self.wiring.gates[gate].gatherers, Question::End, batch);
            }
        }
        if !self.quiet_calls.is_empty() {
            self.agenda.ask_for_checkup_of_calls();
        }
        // A stream that has ended gives its result before an `eof` can overtake that.
        if is_whole || !self.waiting_eofs.is_empty() {
            step = step.or_else(|| self.end_one_of(&self.streams.gatherers, Question::End, batch));
        }
        if step.is_some() || self.agenda.has_a_checkup_of_calls() {
            return step;
        }
        self.settle_eofs()
    }

    /// Breaks the tie when each stream or `eof` that is left waits for another.
    pub(super) fn end_a_circle(&mut self, batch: &mut Batch) -> Option<Step> {
        if let Some(&eof) = self.waiting_eofs.first() {
            return Some(Step::send_eof(eof));
        }
        if let Some(reader) = self.draining.pop() {
            self.clear_flag(reader, Flag::DRAINING);
            self.agenda.ask_for_checkup_of_calls();
            return None;
        }
        self.end_one_of(&self.streams.gatherers, Question::EndFirst, batch)
    }

    fn end_one_of(
        &mut self,
        functions: &[usize],
        question: fn(usize) -> Question,
        batch: &mut Batch,
    ) -> Option<Step> {
        functions
            .iter()
            .find_map(|function| self.end_if_over(*function, question(*function), batch))
    }

    fn end_if_over(
        &mut self,
        function: usize,
        question: Question,
        batch: &mut Batch,
    ) -> Option<Step> {
        let node = &self.nodes[function];
        if !node.awaits_end || node.is(Flag::DORMANT | Flag::COMPLETED) || !self.may_end(function) {
            return None;
        }
        self.look_ahead(question, [function]);
        let stream = self.gathered_input(function);
        let mut others = self.wiring.functions[function].inputs.clone().filter(|it| *it != stream);
        let has_lost_its_state =
            others.any(|it| self.queues[it].is_empty() && !self.may_receive(it));
        if self.outlook.may_run(function)
            || !has_lost_its_state && !self.lacks_only_its_stream(function)
        {
            return None;
        }
        // In a strict flow, a total must not be given for a stream that has lost values on its way.
        if let Some(step) = self.fail_for_a_dead_end(batch) {
            return Some(step);
        }
        if self.wiring.is_strict
            && matches!(question, Question::End(_))
            && self.may_feed_a_dead_end()
        {
            return None;
        }
        if has_lost_its_state || self.queues[stream].ends_in_null() {
            self.stop_awaiting_end(function);
            // Streams that waited for this one have no delivery to prompt a look at them.
            self.agenda.ask_for_checkup();
            self.agenda.ask_for_checkup_of_calls();
            return None;
        }
        self.make_last_job(function, batch);
        Some(Step::RunLast)
    }

    /// A run that is ending early ends no stream, except within a call that the failure is not in,
    /// or for a step that earlier records wait at.
    fn may_end(&self, function: usize) -> bool {
        let bit = self.queues[self.gathered_input(function)].bit;
        let mut bodies = self.wiring.functions[function].bodies.iter();
        !self.is_ending()
            || self.is_spared(function)
            || !self.is_interrupted() && bodies.any(|body| body.streams & bit == 0)
    }

    pub(super) fn lacks_only_its_stream(&self, function: usize) -> bool {
        self.nodes[function].empty == self.queues[self.gathered_input(function)].bit
    }

    /// Makes a job with null at the gathered input.
    pub(super) fn make_last_job(&mut self, function: usize, batch: &mut Batch) {
        let stream = self.gathered_input(function);
        self.queues[stream].initialize(Value::Null, &mut self.memory.counted);
        self.tags.plan(function).inspect(|plan| self.tags.add_last(plan, stream));
        self.make_jobs(function, 1, batch);
        batch.trigger = Trigger::End;
        self.nodes[function].is_in_last_job = true;
        self.stop_awaiting_end(function);
    }

    fn stop_awaiting_end(&mut self, function: usize) {
        self.nodes[function].awaits_end = false;
        self.refresh(function);
    }

    /// Gives a gathering function of a body a new stream for the call that is beginning.
    pub(super) fn restart_stream(&mut self, function: usize, gate: usize) {
        let wired = &self.wiring.functions[function];
        self.nodes[function].withheld = 0;
        if let Some(gatherer) = wired.gatherer {
            self.nodes[function].awaits_end = self.ends_streams;
            let input = self.gathered_input(function);
            let queue = &mut self.queues[input];
            if wired.bodies.iter().any(|body| body.gate == gate && body.streams & queue.bit == 0) {
                queue.note_last(gatherer.gets_eof);
            }
        }
    }

    pub(super) fn gathered_input(&self, function: usize) -> usize {
        let wired = &self.wiring.functions[function];
        wired.inputs.start + wired.gatherer.expect("the function gathers").port
    }
}
