//! Noticing values that are lost at a function's inputs.
//!
//! In a strict flow a loss becomes a job of that function which fails without being run, so that
//! policies and fail connections handle it like any other failure. Otherwise it is a notice.

use std::collections::VecDeque;

use flowcore::Value;

use super::node::Flag;
use super::{Notice, Scheduler, Step};
use crate::batch::{Batch, Trigger};
use crate::program::nulls::Stray;
use crate::program::wiring::Link;

#[derive(Debug)]
pub(crate) struct Loss {
    pub function: usize,
    pub kind: LossKind,
    /// The ports that the lost values came to, each with the first of them.
    pub values: Vec<(usize, Value)>,
    /// How many values were lost at each of those ports.
    pub count: u64,
}

#[derive(Debug)]
pub(crate) enum LossKind {
    /// Values were left when the run or the call was over. `empty_port` is what they waited for,
    /// and `is_full` says that a sender still had more.
    Unused { empty_port: Option<usize>, is_in_a_call: bool, is_full: bool },
    /// The function gathered values, and gave no result for them.
    Withheld,
    /// A null field in this result of the sender would flush the function.
    NullField { sender: usize, record: u64 },
    /// This result of the origin gave no partner to `other_port`.
    OutOfStep { other_port: usize, origin: usize, record: u64 },
    /// A held input got a value although it keeps this one.
    SecondValue { kept: Value },
}

/// The losses that are to fail one function, each after the jobs whose values came before it.
#[derive(Debug, Default)]
pub(super) struct Due {
    /// How many jobs the function has made since the first of these losses.
    jobs: usize,
    /// Each loss, with the value of `jobs` at which it is due.
    losses: VecDeque<(usize, Loss)>,
}

impl Due {
    /// Each loss, with how many more jobs come before it.
    pub(super) fn iter(&self) -> impl Iterator<Item = (usize, &Loss)> {
        self.losses.iter().map(|(at, loss)| (at.saturating_sub(self.jobs), loss))
    }
}

impl Scheduler<'_> {
    /// Returns what the latest `Step::Fail` stands for.
    pub(super) fn take_loss(&mut self) -> Loss {
        self.loss.take().expect("a failing job has its loss")
    }

    /// What a run that has ended by itself has lost by ending.
    pub(super) fn final_losses(&self) -> Vec<Loss> {
        let mut losses =
            Vec::from_iter((0..self.nodes.len()).flat_map(|it| self.stranded(it, u64::MAX)));
        // Values behind a full input are only an effect of those that wait for a partner.
        let is_effect =
            |loss: &Loss| matches!(loss.kind, LossKind::Unused { empty_port: None, .. });
        if losses
            .iter()
            .any(|loss| matches!(loss.kind, LossKind::Unused { .. }) && !is_effect(loss))
        {
            losses.retain(|loss| !is_effect(loss));
        }
        losses
    }

    /// Reports what the call that is over has left behind.
    #[inline(never)]
    pub(super) fn report_call_losses(&mut self, gate: usize) {
        let mut after = 0;
        while let Some((member, emptied)) = self.next_stranded_member(gate, after) {
            let losses = Vec::from_iter(self.stranded(member, emptied).map(Notice::Loss));
            self.notices.extend(losses);
            after = member + 1;
        }
    }

    /// Fails for something that the call which is over has left behind. The flow must be strict.
    #[inline(never)]
    pub(super) fn fail_for_the_last_call(
        &mut self,
        gate: usize,
        batch: &mut Batch,
    ) -> Option<Step> {
        let (member, emptied) = self.next_stranded_member(gate, 0)?;
        self.fail_for_stranded(member, emptied, batch)
    }

    /// In a strict flow, fails for a value at a function that the latest outlook has found dead.
    pub(super) fn fail_for_a_dead_end(&mut self, batch: &mut Batch) -> Option<Step> {
        if !self.wiring.is_strict {
            return None;
        }
        // What a stream has brought to a body may yet serve a later call.
        let ports = |function: usize| {
            let bodies = self.wiring.functions[function].bodies.iter();
            bodies.fold(u64::MAX, |ports, body| ports & !body.streams)
        };
        let mut dead = self.dead_functions().filter(|it| self.nodes[*it].empty != 0);
        let function = dead.find(|it| self.stranded(*it, ports(*it)).next().is_some())?;
        let ports = ports(function);
        drop(dead);
        self.fail_for_stranded(function, ports, batch)
    }

    /// Whether a function that the latest outlook has found dead may still get a value, which would
    /// then be lost.
    pub(super) fn may_feed_a_dead_end(&self) -> bool {
        self.dead_functions().any(|function| {
            let (node, wired) = (&self.nodes[function], &self.wiring.functions[function]);
            let streams = wired.bodies.iter().fold(wired.held, |ports, body| ports | body.streams);
            let is_open = |input: &usize| {
                self.queues[*input].bit & node.empty & !streams != 0
                    && !self.streams.feeds[*input].is_on_loop
            };
            !node.is(Flag::COMPLETED)
                && wired.inputs.clone().filter(is_open).any(|it| self.may_receive(it))
        })
    }

    /// In a strict flow that has come to rest, fails for a value that is left anywhere.
    pub(super) fn fail_for_a_leftover(&mut self, batch: &mut Batch) -> Option<Step> {
        let first = self.wiring.is_strict.then(|| self.final_losses().into_iter().next())??;
        self.fail_for_stranded(first.function, u64::MAX, batch)
    }

    /// The first function of a body, from this index on, where the next call would wipe out
    /// something. It comes with a bit for each of its inputs that the call empties.
    #[inline]
    fn next_stranded_member(&self, gate: usize, first: usize) -> Option<(usize, u64)> {
        let wired = &self.wiring.gates[gate];
        let holding = wired.emptied.iter().filter(|input| self.is_lost(**input));
        let withholding = wired.gatherers.iter().copied().filter(|it| self.nodes[*it].withheld > 0);
        let members = holding.map(|input| self.queues[*input].function).chain(withholding);
        let member =
            members.filter(|it| *it >= first && !self.nodes[*it].is(Flag::COMPLETED)).min()?;
        let body = self.wiring.functions[member].bodies.iter().find(|body| body.gate == gate)?;
        Some((member, !body.streams))
    }

    /// What a function loses if it never runs again, at the inputs that have a bit in `ports`.
    fn stranded(&self, function: usize, ports: u64) -> impl Iterator<Item = Loss> {
        let (node, wired) = (&self.nodes[function], &self.wiring.functions[function]);
        let inputs = wired.inputs.clone().filter(move |it| self.queues[*it].bit & ports != 0);
        let unused = inputs.filter(|input| self.is_lost(*input)).map(move |input| {
            let queue = &self.queues[input];
            let is_in_a_call = self.lasts_one_call(input);
            Loss {
                function,
                kind: LossKind::Unused {
                    empty_port: self.leftover(input).empty_port,
                    is_in_a_call,
                    is_full: !queue.waiting_senders.is_empty(),
                },
                values: Vec::from_iter(
                    queue.values.iter().next().map(|it| (queue.port(), it.clone())),
                ),
                count: queue.values.len() as u64,
            }
        });
        let withheld = (node.withheld > 0 && !node.is(Flag::COMPLETED)).then(|| Loss {
            function,
            kind: LossKind::Withheld,
            values: Vec::new(),
            count: node.withheld,
        });
        unused.chain(withheld)
    }

    /// Whether the values at an input are a loss if they are never taken. A loop's own state is not.
    #[inline]
    fn is_lost(&self, input: usize) -> bool {
        let (queue, feed) = (&self.queues[input], &self.streams.feeds[input]);
        let count = queue.values.len();
        if count == 0 || feed.is_constant || count == 1 && (feed.is_on_loop || feed.initial == 1) {
            return false;
        }
        let wired = &self.wiring.functions[queue.function];
        if !self.lasts_one_call(input) {
            return true;
        }
        // In a call, a value may be set aside for the loop's outcome, which need not come.
        let mut empty = wired.inputs.clone().filter(|other| self.queues[*other].is_empty());
        let awaits_a_loop = empty.any(|other| self.streams.feeds[other].is_after_loop);
        !(feed.is_on_loop || count == 1 && !feed.is_after_loop && awaits_a_loop)
    }

    /// Whether what an input holds is dropped when a call is over.
    fn lasts_one_call(&self, input: usize) -> bool {
        let queue = &self.queues[input];
        let mut bodies = self.wiring.functions[queue.function].bodies.iter();
        self.wiring.is_a_body || bodies.any(|body| body.streams & queue.bit == 0)
    }

    fn fail_for_stranded(
        &mut self,
        function: usize,
        ports: u64,
        batch: &mut Batch,
    ) -> Option<Step> {
        let mut losses = self.stranded(function, ports);
        let mut loss = losses.next()?;
        if let LossKind::Unused { .. } = loss.kind {
            // Values that wait side by side were meant for one job, and are one failure.
            loss.values.extend(losses.flat_map(|other| other.values));
            loss.count = 1;
        } else {
            drop(losses);
            self.nodes[function].withheld = 0;
        }
        let first_input = self.wiring.functions[function].inputs.start;
        let inputs = Vec::from_iter(loss.values.iter().map(|(port, _)| first_input + port));
        Some(self.begin_failing_job(loss, &inputs, batch))
    }

    /// Notes each null that would flush a function by mistake, among the values that a link has just
    /// queued. A strict flow takes those out again. `before` is the length that the queue had, and
    /// whether it then ended in null.
    pub(super) fn find_stray_nulls(
        &mut self,
        link: &Link,
        before: (usize, bool),
        (sender, record): (usize, u64),
    ) {
        let queue = &mut self.queues[link.input];
        let (function, port, added) = (queue.function, queue.port(), queue.values.len() - before.0);
        let suspects = added.saturating_sub(usize::from(link.stray == Stray::Inner));
        if !queue.values.latest(added).take(suspects).any(Value::is_null) {
            return;
        }
        let values = queue.take_latest(added, &mut self.memory.counted);
        queue.note_last(before.1);
        for (index, value) in values.into_iter().enumerate() {
            if index < suspects && value.is_null() {
                let (kind, values) =
                    (LossKind::NullField { sender, record }, vec![(port, Value::Null)]);
                let loss = Loss { function, kind, values, count: 1 };
                if self.wiring.is_strict {
                    self.add_due_loss(self.queues[link.input].values.len(), loss);
                    continue;
                }
                self.notices.push(Notice::Loss(loss));
            }
            self.queues[link.input].put_back_latest(value, &mut self.memory.counted);
        }
    }

    /// Has a held input keep its first value. Any further value is a failure, in every flow.
    pub(super) fn settle_held(&mut self, input: usize) {
        while let Some((value, kept)) = self.queues[input].settle_held(&mut self.memory.counted) {
            let queue = &self.queues[input];
            let (kind, values) = (LossKind::SecondValue { kept }, vec![(queue.port(), value)]);
            self.add_due_loss(0, Loss { function: queue.function, kind, values, count: 1 });
        }
    }

    pub(super) fn add_due_loss(&mut self, jobs_ahead: usize, loss: Loss) {
        let function = loss.function;
        let due = self.due_losses.entry(function).or_default();
        due.losses.push_back((due.jobs + jobs_ahead, loss));
        self.nodes[function].set(Flag::LOSING);
        self.list_for_loss(function);
        self.refresh(function);
    }

    /// A function fails for a loss whether or not it could make a job, so it needs a turn for that.
    #[cold]
    pub(super) fn list_for_loss(&mut self, function: usize) {
        if self.has_a_loss_due(function) && !self.nodes[function].is(Flag::LISTED) {
            self.nodes[function].set(Flag::LISTED);
            self.agenda.push_urgent_turn(function);
        }
    }

    #[inline]
    pub(super) fn has_a_loss_due(&self, function: usize) -> bool {
        self.nodes[function].is(Flag::LOSING) && self.jobs_before_due_loss(function) == Some(0)
    }

    #[cold]
    fn jobs_before_due_loss(&self, function: usize) -> Option<usize> {
        let due = self.nodes[function].is(Flag::LOSING).then(|| &self.due_losses[&function])?;
        due.losses.front().map(|(at, _)| at.saturating_sub(due.jobs))
    }

    /// How many jobs, up to `most`, the function may make before it must fail for a loss.
    #[inline(never)]
    pub(super) fn jobs_before_loss(&self, function: usize, most: usize) -> usize {
        let most = self.jobs_before_due_loss(function).map_or(most, |jobs| jobs.min(most));
        self.tags.plan(function).map_or(most, |plan| self.tags.jobs_in_step(plan, most))
    }

    /// Counts new jobs towards the losses that are due, and passes on their tags.
    #[inline(never)]
    pub(super) fn count_taken(&mut self, function: usize, jobs: usize) {
        if let Some(due) = self.due_losses.get_mut(&function) {
            due.jobs += jobs;
        }
        if let Some(plan) = self.tags.plan(function) {
            self.tags.take(plan, jobs, |_| true);
        }
    }

    /// Makes the failing job that is next for a function, unless earlier jobs are unfinished. Their
    /// delivery gives it another turn.
    #[cold]
    pub(super) fn fail_for_a_loss(&mut self, function: usize, batch: &mut Batch) -> Option<Step> {
        let node = &self.nodes[function];
        if node.unfinished > 0 || node.is(Flag::COMPLETED) || self.is_interrupted() {
            return None;
        }
        self.make_failing_job(function, batch)
    }

    /// Makes a job for the function's next loss of any kind.
    pub(super) fn make_failing_job(&mut self, function: usize, batch: &mut Batch) -> Option<Step> {
        if self.has_a_loss_due(function) {
            let losses = &mut self.due_losses.get_mut(&function)?.losses;
            let (_, loss) = losses.pop_front()?;
            if losses.is_empty() {
                self.due_losses.remove(&function);
                self.nodes[function].clear(Flag::LOSING);
            }
            return Some(self.begin_failing_job(loss, &[], batch));
        }
        let Some(gap) = self.tags.plan(function).and_then(|plan| self.tags.gap(plan)) else {
            return self.fail_for_stranded(function, u64::MAX, batch);
        };
        let first_value = |input: &usize| {
            let queue = &self.queues[*input];
            Some((queue.port(), queue.values.iter().next()?.clone()))
        };
        let (other_port, origin) = (self.queues[gap.other_input].port(), gap.origin);
        let loss = Loss {
            function,
            kind: LossKind::OutOfStep { other_port, origin, record: gap.record },
            values: gap.inputs.iter().filter_map(first_value).collect(),
            count: 1,
        };
        Some(self.begin_failing_job(loss, &gap.inputs, batch))
    }

    /// Takes the first value out of each of these inputs, and fills the batch with one job.
    fn begin_failing_job(&mut self, loss: Loss, inputs: &[usize], batch: &mut Batch) -> Step {
        let function = loss.function;
        for &input in inputs {
            let queue = &mut self.queues[input];
            queue.pop(&mut self.memory.counted);
            self.nodes[function].empty |= if queue.is_empty() { queue.bit } else { 0 };
            self.release_a_sender(input);
        }
        if let Some(plan) = self.tags.plan(function) {
            self.tags.take(plan, 1, |input| inputs.contains(&input));
        }
        (batch.function, batch.jobs, batch.room, batch.trigger) = (function, 1, 1, Trigger::Loss);
        let cells = batch.make_room(self.wiring.functions[function].inputs.len());
        cells.fill(Value::Null);
        loss.values.iter().for_each(|(port, value)| cells[*port] = value.clone());
        self.loss = Some(loss);
        self.nodes[function].unfinished += 1;
        self.refresh(function);
        Step::Fail
    }
}
