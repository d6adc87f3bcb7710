//! Puts the unfinished calls in a snapshot, and takes them out again.

use std::collections::HashMap;

use flowcore::Value;

use super::CallTree;
use super::frame::{Frame, Phase};
use crate::batch::{Batch, CallId, Instance, Trigger};
use crate::program::wiring::Role;
use crate::scheduler::node::Flag;
use crate::scheduler::{Loss, Notice, Scheduler, Step};
use crate::snapshot::{self, DAMAGED, Snapshot, Table};

impl CallTree<'_> {
    /// Acts on whatever the frames have still to report. The caller must then take the notices.
    pub(crate) fn prepare_to_save(&mut self) {
        for slot in 0..self.frames.len() {
            if self.frames[slot].phase == Phase::Running {
                self.take_news(slot);
            }
        }
    }

    /// Saves all but the unfinished jobs and the timers, and returns the id of each saved call.
    pub(crate) fn save(&self, snapshot: &mut Snapshot, table: &mut Table) -> Vec<CallId> {
        let (mut ids, mut pending) = (Vec::new(), vec![0]);
        while let Some(slot) = pending.pop() {
            let frame = &self.frames[slot];
            pending.extend(frame.calls.iter().flatten().rev());
            let mut call =
                if slot == 0 { Default::default() } else { self.save_call(frame, table) };
            if frame.phase == Phase::Running {
                frame.scheduler.save(frame.graph, &mut call, table);
            }
            snapshot.calls.push(call);
            ids.push(frame.id);
        }
        snapshot.last_call = self.attempts_begun;
        self.warned.iter().for_each(|id| snapshot.totals.entry(*id).or_default().has_warned = true);
        ids
    }

    fn save_call(&self, frame: &Frame, table: &mut Table) -> snapshot::Call {
        let losses = frame.notices.iter().filter_map(|notice| match notice {
            Notice::Loss(loss) => Some(loss.save(|id| id, table)),
            _ => None,
        });
        snapshot::Call {
            losses: losses.collect(),
            id: frame.id.serial,
            parent: self.frames[frame.parent].id.serial,
            gate: frame.graph.ids[0],
            number: frame.number,
            parameters: table.add_all(&frame.parameters),
            attempts: frame.attempts,
            phase: match frame.phase {
                Phase::Running => snapshot::Phase::Running,
                Phase::Pausing => snapshot::Phase::Pausing,
                Phase::Over | Phase::Free => snapshot::Phase::Over,
            },
            failure: frame.failure.as_ref().map(|job| snapshot::Failed::of(job, table)),
            has_written: frame.has_written,
            outputs: frame
                .scheduler
                .outbox
                .iter()
                .map(|(exit, it)| (*exit, table.add(it)))
                .collect(),
            ..snapshot::Call::default()
        }
    }

    /// The batches that wait for other calls. Those of one function in one call are in order.
    pub(crate) fn waiting_batches(&self) -> impl Iterator<Item = &Batch> {
        let shared = self.shares.values().flat_map(|share| &share.waiting);
        let parked = self.frames.iter().flat_map(|frame| &frame.parked);
        self.admitted.iter().chain(shared).chain(parked).map(|(_, batch)| batch)
    }

    /// Whether a function may still have its results delivered, now or after a failure is cancelled.
    pub(crate) fn may_want_results_of(&self, Instance { function, call }: Instance) -> bool {
        let nodes = &self.frames[call.slot].scheduler.nodes;
        self.is_running(call) && !nodes[self.program.homes[function].index].is(Flag::COMPLETED)
    }

    /// Takes the state of a snapshot into a tree that has had no step, and returns each call by its
    /// saved id. Each unfinished job must then be passed to `restore_job`.
    pub(crate) fn restore(
        &mut self,
        snapshot: &Snapshot,
        table: &Table,
    ) -> Result<HashMap<u64, CallId>, String> {
        let (program, mut ids) = (self.program, HashMap::new());
        for (place, call) in snapshot.calls.iter().enumerate() {
            let slot = match place {
                0 => 0,
                _ => self.restore_call(call, *ids.get(&call.parent).ok_or(DAMAGED)?, table)?,
            };
            let frame = &mut self.frames[slot];
            let (graph, graph_index) = (frame.graph, frame.graph_index);
            let index_of = |id: usize| match program.homes.get(id) {
                Some(home) if home.graph == graph_index => Ok(home.index),
                Some(_) if slot != 0 && id == graph.ids[0] => Ok(0),
                _ => Err(DAMAGED.to_owned()),
            };
            frame.scheduler.restore((graph, &index_of), call, table)?;
            self.has_had_a_failure |= call.failure.is_some() || call.wind_down.is_some();
            ids.insert(call.id, frame.id);
            if slot != 0 {
                self.restore_outputs(slot, call, table)?;
            }
        }
        self.attempts_begun = snapshot.last_call;
        self.warned.extend(snapshot.totals.iter().filter(|it| it.1.has_warned).map(|it| *it.0));
        for slot in 0..self.frames.len() {
            if self.frames[slot].phase == Phase::Running {
                self.frames[slot].scheduler.resume();
                self.list(slot);
            }
            self.note(slot);
        }
        self.update_first(0);
        Ok(ids)
    }

    /// Adds the frame of a call, and returns its slot.
    fn restore_call(
        &mut self,
        call: &snapshot::Call,
        parent: CallId,
        table: &Table,
    ) -> Result<usize, String> {
        let (program, slot) = (self.program, self.frames.len());
        let above = &mut self.frames[parent.slot];
        let home = program.homes.get(call.gate).filter(|home| home.graph == above.graph_index);
        let caller = home.ok_or(DAMAGED)?.index;
        let wired = &above.graph.wiring.functions[caller];
        let parameters = table.all(call.parameters)?;
        let graph_index =
            wired.callee.filter(|_| parameters.len() == wired.inputs.len()).ok_or(DAMAGED)?;
        let place = above.place_of(caller);
        above.calls[place].push_back(slot);
        above.scheduler.nodes[caller].unfinished += 1;

        let (graph, functions) = (&program.graphs[graph_index], program.homes.len());
        let known = |id| if id < functions { Ok(id) } else { Err(DAMAGED.to_owned()) };
        let losses = call.losses.iter().map(|it| Loss::restore(it, known, table).map(Notice::Loss));
        let failure = call.failure.as_ref().map(|it| it.restore(table, functions)).transpose()?;
        self.frames.push(Frame {
            id: CallId { serial: call.id, slot },
            phase: match call.phase {
                snapshot::Phase::Running => Phase::Running,
                snapshot::Phase::Pausing => Phase::Pausing,
                snapshot::Phase::Over => Phase::Over,
            },
            parent: parent.slot,
            caller,
            number: call.number,
            parameters: parameters.to_vec(),
            attempts: call.attempts,
            failure: failure.map(Box::new),
            is_first: false,
            notices: losses.collect::<Result<_, _>>()?,
            has_written: call.has_written,
            is_timed: call.phase == snapshot::Phase::Pausing && call.due.is_some(),
            ..Frame::new(graph, graph_index, Scheduler::new(graph, self.settings))
        });
        Ok(slot)
    }

    fn restore_outputs(
        &mut self,
        slot: usize,
        call: &snapshot::Call,
        table: &Table,
    ) -> Result<(), String> {
        let Frame { graph, scheduler, .. } = &mut self.frames[slot];
        for (exit, value) in &call.outputs {
            let value = table.get(*value)?;
            if *exit >= graph.ids.len() - graph.first_exit {
                return Err(DAMAGED.into());
            }
            scheduler.outbox_bytes += value.heap_bytes();
            scheduler.outbox.push_back((*exit, value));
        }
        if call.phase == snapshot::Phase::Running {
            self.close_dead_exits(slot);
        }
        Ok(())
    }

    /// Notes a restored job that has begun. All such jobs come before any for `readmit`.
    pub(crate) fn restore_job(&mut self, instance: Instance) {
        if !self.is_flat {
            self.take_share(instance);
        }
    }

    /// Takes a restored batch that waited for other calls.
    pub(crate) fn readmit(&mut self, mut batch: Batch) -> Result<(), String> {
        let wired = self.program.wired(batch.function);
        let step = match batch.trigger {
            _ if self.is_flat => return Err(DAMAGED.into()),
            Trigger::End => Step::RunLast,
            _ if wired.role == Role::Heavy && !wired.is_delayed => Step::Start,
            _ => Step::Run,
        };
        if !self.holds_back(step, &mut batch) {
            self.admitted.push_back((step, batch));
        }
        Ok(())
    }

    /// Puts a value in place of the `once` value of an input of the root flow, before any step.
    pub(crate) fn replace_initial(&mut self, (function, port): (usize, usize), value: Value) {
        let home = self.program.homes[function];
        let root = self.root();
        let input = root.wiring.functions[home.index].inputs.start + port;
        if home.graph == 0 && !root.queues[input].values.is_empty() {
            root.queues[input].pop(&mut root.memory.counted);
            root.queues[input].initialize(value, &mut root.memory.counted);
        }
    }
}
