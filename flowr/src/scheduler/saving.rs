//! Puts the state of one graph in a snapshot, and takes it out again.

use std::collections::BTreeMap;

use super::Scheduler;
use super::losses::{Loss, LossKind};
use super::node::Flag;
use super::wind_down::{Drain, Ending};
use crate::program::graph::Graph;
use crate::program::wiring::Role;
use crate::snapshot::{self, DAMAGED, Stage, Table};

impl Scheduler<'_> {
    /// Fills in all of a call but its unfinished jobs, which others hold.
    pub(super) fn save(&self, graph: &Graph, call: &mut snapshot::Call, table: &mut Table) {
        let ids = &graph.ids;
        for function in 0..graph.first_exit {
            let saved = self.save_function(function, ids, table);
            if saved != snapshot::Function::default() {
                call.functions.insert(ids[function], saved);
            }
        }
        let Some(Ending::Failed(drain)) = &self.ending else { return };
        let named = |functions: &mut dyn Iterator<Item = &usize>| {
            Vec::from_iter(functions.filter(|it| **it < graph.first_exit).map(|it| ids[*it]))
        };
        let fed = drain.fed.iter().map(|input| &self.queues[*input]);
        let fed = fed.filter(|queue| queue.function < graph.first_exit);
        call.wind_down = Some(snapshot::WindDown {
            only_failed: drain.only_failed.map(|function| ids[function]),
            downstream: named(&mut drain.downstream.iter()),
            fed: fed.map(|queue| (ids[queue.function], queue.port())).collect(),
            spared: named(&mut drain.spared.iter()),
        });
    }

    fn save_function(
        &self,
        function: usize,
        ids: &[usize],
        table: &mut Table,
    ) -> snapshot::Function {
        let (node, wired) = (&self.nodes[function], &self.wiring.functions[function]);
        let mut inputs = BTreeMap::new();
        for input in wired.inputs.clone() {
            let queue = &self.queues[input];
            let tags = self.tags.save_input(function, input, ids);
            let saved = snapshot::Input { tags, ..queue.save(self.settings.capacity, table) };
            if saved != snapshot::Input::default() {
                inputs.insert(queue.port(), saved);
            }
        }
        let eofs = self.waiting_eofs.iter().map(|eof| &self.streams.eofs[*eof]);
        let losses = self.due_losses.get(&function).into_iter().flat_map(|due| due.iter());
        snapshot::Function {
            inputs,
            jobs: Vec::new(),
            results: node.jobs_done,
            is_completed: node.is(Flag::COMPLETED),
            has_failed: node.is(Flag::FAILED),
            is_stopped: node.is(Flag::STOPPED),
            has_seen_end: wired.gatherer.is_some() && !node.awaits_end,
            is_in_last_job: node.is_in_last_job,
            withheld: node.withheld,
            is_giving: node.is_giving,
            calls: if let Role::Gate(gate) = wired.role { self.calls[gate].count } else { 0 },
            is_draining: node.is(Flag::DRAINING),
            eofs: eofs.filter(|eof| eof.reader == function).map(|eof| eof.link).collect(),
            losses: losses.map(|(jobs, loss)| (jobs, loss.save(|it| ids[it], table))).collect(),
            tags: self.tags.save_function(function, ids),
        }
    }

    /// Takes the state of a call. `index_of` finds a function of the manifest in the graph.
    /// `resume` must follow, once the unfinished calls have been counted.
    pub(super) fn restore(
        &mut self,
        (graph, index_of): (&Graph, &impl Fn(usize) -> Result<usize, String>),
        call: &snapshot::Call,
        table: &Table,
    ) -> Result<(), String> {
        self.clear(self.settings.seed);
        self.complete_dead_functions();
        for &function in &self.streams.gatherers {
            let input = self.gathered_input(function);
            self.queues[input].is_gathered = true;
        }
        for (id, saved) in &call.functions {
            let function = index_of(*id)?;
            if saved.is_completed && !self.nodes[function].is(Flag::COMPLETED) {
                self.complete(function);
            }
            self.restore_function((function, saved), (graph, index_of), table)?;
        }
        let Some(saved) = &call.wind_down else { return Ok(()) };
        let input_of = |&(id, port): &(usize, usize)| {
            Ok(self.wiring.functions[index_of(id)?].inputs.clone().nth(port).ok_or(DAMAGED)?)
        };
        self.ending = Some(Ending::Failed(Box::new(Drain {
            only_failed: saved.only_failed.map(index_of).transpose()?,
            downstream: saved.downstream.iter().copied().map(index_of).collect::<Result<_, _>>()?,
            fed: saved.fed.iter().map(input_of).collect::<Result<_, String>>()?,
            spared: saved.spared.iter().copied().map(index_of).collect::<Result<_, _>>()?,
            ..Drain::default()
        })));
        Ok(())
    }

    fn restore_function(
        &mut self,
        (function, saved): (usize, &snapshot::Function),
        (graph, index_of): (&Graph, &impl Fn(usize) -> Result<usize, String>),
        table: &Table,
    ) -> Result<(), String> {
        let wired = &self.wiring.functions[function];
        for (port, kept) in &saved.inputs {
            let input = wired.inputs.clone().nth(*port).ok_or(DAMAGED)?;
            let queue = &mut self.queues[input];
            queue.restore(kept, table, &mut self.memory.counted)?;
            self.nodes[function].empty &= if queue.is_empty() { u64::MAX } else { !queue.bit };
            self.tags.restore_input(
                (function, input),
                queue.values.len(),
                &kept.tags,
                &graph.ids,
            )?;
        }
        self.tags.restore_function(function, &saved.tags, &graph.ids);
        let node = &mut self.nodes[function];
        let has_no_row =
            |job: &&snapshot::Job| matches!(&job.stage, Stage::Done(row) if row.sends.is_none());
        node.unfinished = saved.jobs.len() - saved.jobs.iter().filter(has_no_row).count();
        (node.jobs_done, node.withheld) = (saved.results, saved.withheld);
        (node.is_in_last_job, node.is_giving) = (saved.is_in_last_job, saved.is_giving);
        node.awaits_end &= !saved.has_seen_end;
        for (is_set, flag) in [
            (saved.has_failed, Flag::FAILED),
            (saved.is_stopped, Flag::STOPPED),
            (saved.is_draining, Flag::DRAINING),
        ] {
            node.set(if is_set { flag } else { 0 });
        }
        self.draining.extend(saved.is_draining.then_some(function));
        for link in &saved.eofs {
            let mut eofs = self.streams.eofs.iter();
            let eof = eofs.position(|eof| eof.reader == function && eof.link == *link);
            self.waiting_eofs.push(eof.ok_or(DAMAGED)?);
        }
        if let Role::Gate(gate) = wired.role {
            self.set_begun(gate, saved.calls > 0);
            self.calls[gate].count = saved.calls;
        }
        for (jobs, loss) in &saved.losses {
            self.add_due_loss(*jobs, Loss::restore(loss, index_of, table)?);
        }
        Ok(())
    }

    /// Works out which functions can run, and which calls are over.
    pub(super) fn resume(&mut self) {
        for function in 0..self.nodes.len() {
            self.list_for_loss(function);
            self.refresh(function);
        }
        self.agenda.ask_for_checkup();
    }
}

impl Loss {
    /// `id_of` gives the number in the manifest of a function that the loss names.
    pub(super) fn save(&self, id_of: impl Fn(usize) -> usize, table: &mut Table) -> snapshot::Loss {
        use snapshot::LossKind as Saved;
        let kind = match self.kind {
            LossKind::Unused { empty_port, is_in_a_call, is_full } => {
                Saved::Unused { empty_port, is_in_a_call, is_full }
            }
            LossKind::Withheld => Saved::Withheld,
            LossKind::NullField { sender, record } => {
                Saved::NullField { sender: id_of(sender), record }
            }
            LossKind::OutOfStep { other_port, origin, record } => {
                Saved::OutOfStep { other_port, origin: id_of(origin), record }
            }
            LossKind::SecondValue { ref kept } => Saved::SecondValue { kept: table.add(kept) },
        };
        let values = self.values.iter().map(|(port, value)| (*port, table.add(value))).collect();
        snapshot::Loss { function: id_of(self.function), kind, values, count: self.count }
    }

    pub(super) fn restore(
        saved: &snapshot::Loss,
        index_of: impl Fn(usize) -> Result<usize, String>,
        table: &Table,
    ) -> Result<Loss, String> {
        use snapshot::LossKind as Saved;
        let kind = match saved.kind {
            Saved::Unused { empty_port, is_in_a_call, is_full } => {
                LossKind::Unused { empty_port, is_in_a_call, is_full }
            }
            Saved::Withheld => LossKind::Withheld,
            Saved::NullField { sender, record } => {
                LossKind::NullField { sender: index_of(sender)?, record }
            }
            Saved::OutOfStep { other_port, origin, record } => {
                LossKind::OutOfStep { other_port, origin: index_of(origin)?, record }
            }
            Saved::SecondValue { kept } => LossKind::SecondValue { kept: table.get(kept)? },
        };
        let values = saved.values.iter().map(|(port, value)| Ok((*port, table.get(*value)?)));
        let values = values.collect::<Result<_, String>>()?;
        Ok(Loss { function: index_of(saved.function)?, kind, values, count: saved.count })
    }
}
