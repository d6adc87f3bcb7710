//! A fast path for turns of one job, as in a loop, where handing out a batch costs several times
//! what the job does. It makes the same state changes as `next` and `deliver`, in the same order.

use flowcore::{Failure, Notes, Value};

use super::Scheduler;
use super::node::Flag;
use super::ring::{overwrite, transfer};
use crate::batch::{Batch, drop_values};
use crate::layout::Layout;
use crate::program::Direct;
use crate::program::wiring::Wired;

/// Is told what serial turns do. Functions are numbered as in the manifest.
#[allow(unused_variables)]
pub(crate) trait Probe {
    const IS_ON: bool;

    /// Is called before a turn takes from a queue that holds more than one value.
    fn note_queue(&mut self, function: usize, length: usize) {}

    /// Is called before a job runs.
    fn enter(&self, function: usize) {}

    /// Is called after a job has run.
    fn leave(&self) {}
}

/// The probe that costs nothing.
impl Probe for () {
    const IS_ON: bool = false;
}

/// How a serial turn went.
enum Turn {
    /// It needs the ordinary way, and nothing has changed.
    Refused,
    /// Its job has run, and is in the batch.
    Undelivered,
    Done,
}

impl Scheduler<'_> {
    /// Runs turns for as long as each is a single job of a function in `direct`, and counts them in
    /// `jobs`. Returns true if the last job failed, warned or completed its function. That job is
    /// then in `batch`, and the caller must deliver it.
    #[inline]
    pub(super) fn run_serial_turns(
        &mut self,
        direct: &[Option<Direct>],
        batch: &mut Batch,
        jobs: &mut usize,
        probe: &mut impl Probe,
    ) -> bool {
        let is_worth_a_try = self.agenda.peek_quick().is_some_and(|next| direct[next].is_some());
        is_worth_a_try && self.serial_turns(direct, batch, jobs, probe)
    }

    #[inline(never)]
    fn serial_turns(
        &mut self,
        direct: &[Option<Direct>],
        batch: &mut Batch,
        jobs: &mut usize,
        probe: &mut impl Probe,
    ) -> bool {
        batch.make_room_for_any_job();
        while let Some(mut function) = self.agenda.peek_quick() {
            let Some(code) = &direct[function] else { break };
            if code.circling != 0 && self.can_leave_circling(function, code.circling) {
                match self.circling_turn(function, code, batch, probe) {
                    Turn::Refused => break,
                    Turn::Undelivered => return true,
                    Turn::Done => *jobs += 1,
                }
                continue;
            }
            let (cells, slots) = (&mut batch.inputs[..], &mut batch.results.slots[..]);
            if !self.take_serial_turn(function, code.id, 0, cells, probe) {
                break;
            }
            let (wired, row) = loop {
                let Direct { id, run, layout, .. } =
                    direct[function].expect("checked before its turn");
                let wired = &self.wiring.functions[function];
                let (inputs, row) = (&mut cells[..layout.arity()], &mut slots[..layout.width]);
                let mut notes = Notes::default();
                layout.forward(inputs, row);
                probe.enter(id);
                let outcome = layout.call(inputs, row, &mut notes, run);
                probe.leave();
                if outcome.is_err()
                    || !notes.is_empty()
                    || wired.is_watched && !self.watch(function, row)
                {
                    self.leave_undelivered(function, layout, (outcome, notes), batch);
                    return true;
                }
                drop_values(inputs);
                *jobs += 1;
                match self.relay(function, wired, row, direct, cells) {
                    Some(next) => function = next,
                    None => break (wired, row),
                }
            };
            self.end_serial_turn(function, wired, row, self.memory.counted);
        }
        false
    }

    /// Whether each of these inputs holds one value, which would come back to it unchanged.
    #[inline(never)]
    fn can_leave_circling(&self, function: usize, circling: u64) -> bool {
        let queues = &self.queues[self.wiring.functions[function].inputs.clone()];
        queues.iter().all(|queue| queue.bit & circling == 0 || queue.has_one_settled_value())
    }

    /// Takes a turn in which the values that the function only sends back to itself stay where they
    /// are. Those are the parameters of loops such as `data/fold` and `csv/read`.
    #[inline(never)]
    fn circling_turn(
        &mut self,
        function: usize,
        &Direct { id, run, layout, circling }: &Direct,
        batch: &mut Batch,
        probe: &mut impl Probe,
    ) -> Turn {
        if !self.take_serial_turn(function, id, circling, &mut batch.inputs, probe) {
            return Turn::Refused;
        }
        let wired = &self.wiring.functions[function];
        let inputs = &mut batch.inputs[..layout.arity()];
        let (row, mut notes) = (&mut batch.results.slots[..layout.width], Notes::default());
        layout.forward_except(circling, inputs, row);
        probe.enter(id);
        let outcome = layout.call(inputs, row, &mut notes, run);
        probe.leave();
        let needs_care =
            outcome.is_err() || !notes.is_empty() || wired.is_watched && !self.watch(function, row);
        let queues = self.queues[wired.inputs.clone()].iter_mut();
        let left = queues.filter(|queue| queue.bit & circling != 0);
        if needs_care {
            for queue in left {
                let slot = layout.slot_of_input(queue.port()).expect("the input is sent on");
                row[slot] = Some(queue.pop(&mut self.memory.counted));
                self.nodes[function].empty |= queue.bit;
            }
            self.leave_undelivered(function, layout, (outcome, notes), batch);
            return Turn::Undelivered;
        }
        let left_bytes: usize = left.map(|queue| queue.bytes()).sum();
        drop_values(inputs);
        self.end_serial_turn(function, wired, row, self.memory.counted - left_bytes);
        Turn::Done
    }

    /// Makes `batch` hold the job that has just run, for the caller to deliver.
    #[inline(always)]
    fn leave_undelivered(
        &mut self,
        function: usize,
        layout: &Layout,
        (outcome, notes): (Result<(), Failure>, Notes),
        batch: &mut Batch,
    ) {
        self.nodes[function].unfinished += 1;
        (batch.function, batch.jobs, batch.input_count) = (function, 1, layout.arity());
        layout.close_row(&batch.inputs, outcome, notes, &mut batch.results);
    }

    /// Sends a job's row. `before` is the queued memory without any of the row's values.
    #[inline(always)]
    fn end_serial_turn(
        &mut self,
        function: usize,
        wired: &Wired,
        row: &mut [Option<Value>],
        before: usize,
    ) {
        self.send_row(function, &wired.links, row);
        self.count_delivery(function, 0, 1, before);
        self.refresh(function);
        if self.memory.needs_audit() {
            self.audit_memory();
        }
    }

    /// Takes the inputs of the next turn, which is this function's, into `cells`. Returns false if
    /// that turn is more than one plain job. The inputs in `copied` keep their values.
    #[inline(always)]
    fn take_serial_turn<P: Probe>(
        &mut self,
        function: usize,
        id: usize,
        copied: u64,
        cells: &mut [Value],
        probe: &mut P,
    ) -> bool {
        // The driver must first note the time at which a function ceased to be Blocked.
        if P::IS_ON && !self.blockings().is_empty() {
            return false;
        }
        let wired = &self.wiring.functions[function];
        let has_room = self.has_room(wired);
        let node = &mut self.nodes[function];
        let queues = &mut self.queues[wired.inputs.clone()];
        if !has_room
            || !node.is_only_listed()
            || !queues.iter().any(|queue| queue.values.len() == 1)
        {
            return false;
        }
        self.agenda.skip_quick();
        node.clear(Flag::LISTED);
        let mut blocks_a_sender = false;
        for (queue, cell) in queues.iter_mut().zip(cells) {
            if P::IS_ON && queue.values.len() > 1 {
                probe.note_queue(id, queue.values.len());
            }
            if queue.bit & copied != 0 {
                overwrite(cell, queue.values.back().clone());
            } else if queue.take(cell, &mut self.memory.counted) {
                node.empty |= queue.bit;
            }
            blocks_a_sender |= !queue.waiting_senders.is_empty();
        }
        if blocks_a_sender {
            self.release_senders(function);
        }
        true
    }

    /// Passes a job's result straight to the next job, skipping the queue and the agenda. That is
    /// possible when the only result is a scalar that the very next turn would take. Fills `cells`
    /// for that turn, and returns its function.
    #[inline(always)]
    fn relay(
        &mut self,
        function: usize,
        wired: &Wired,
        row: &mut [Option<Value>],
        direct: &[Option<Direct>],
        cells: &mut [Value],
    ) -> Option<usize> {
        if !self.agenda.is_free_for_a_quick_turn() || !self.nodes[function].is_idle() {
            return None;
        }
        let mut sending = wired.links.iter().filter(|link| row[link.slot].is_some());
        let link = sending.next().filter(|link| link.is_plain && sending.next().is_none())?;
        let value = row[link.slot].as_mut().filter(|value| value.is_scalar())?;
        let queue = &self.queues[link.input];
        let next = queue.function;
        let receiver = &self.wiring.functions[next];
        direct[next]?;
        let is_all_it_needs = receiver.always | queue.bit == receiver.every_input;
        if !is_all_it_needs
            || !queue.passes_scalars()
            || !self.nodes[next].is_idle()
            || !self.has_room(receiver)
        {
            return None;
        }
        for (queue, cell) in self.queues[receiver.inputs.clone()].iter_mut().zip(cells) {
            if queue.is_always() {
                queue.take(cell, &mut self.memory.counted);
            } else {
                transfer(value, cell);
            }
        }
        std::mem::forget(row[link.slot].take());
        self.nodes[function].jobs_done += 1;
        self.agenda.count_quick_turn();
        Some(next)
    }

    /// Counts what a gathering function withholds. Returns false, and leaves that to `deliver`, if
    /// the row needs a closer look.
    #[inline(always)]
    fn watch(&mut self, function: usize, row: &[Option<Value>]) -> bool {
        let wired = &self.wiring.functions[function];
        if wired.may_send_strays && wired.may_hold_a_stray(row) {
            return false;
        }
        if let Some(slot) = wired.withheld_slot {
            self.nodes[function].count_withheld(row[slot].is_some());
        }
        true
    }

    /// This is a plain loop because the compiler does not always inline `all`, which costs a serial
    /// loop a tenth of its speed.
    #[inline(always)]
    fn has_room(&self, wired: &Wired) -> bool {
        for &input in &wired.destinations {
            if !self.queues[input].has_room() {
                return false;
            }
        }
        true
    }
}
