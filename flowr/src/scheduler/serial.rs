//! A fast path for turns of one job, as in a loop, where handing out a batch costs several times
//! what the job does. It makes the same state changes as `next` and `deliver`, in the same order.

use flowcore::{Notes, Value};

use super::Scheduler;
use super::node::Flag;
use super::ring::transfer;
use crate::batch::{Batch, drop_values};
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
        let (cells, slots) = (&mut batch.inputs[..], &mut batch.results.slots[..]);
        while let Some(mut function) = self.take_serial_turn(direct, cells, probe) {
            let (wired, row) = loop {
                let Direct { id, run, layout } = direct[function].expect("checked before its turn");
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
                    self.nodes[function].unfinished += 1;
                    (batch.function, batch.jobs, batch.input_count) = (function, 1, layout.arity());
                    layout.close_row(&batch.inputs, outcome, notes, &mut batch.results);
                    return true;
                }
                drop_values(inputs);
                *jobs += 1;
                match self.relay(function, wired, row, direct, cells) {
                    Some(next) => function = next,
                    None => break (wired, row),
                }
            };
            let before = self.memory.counted;
            self.send_row(function, &wired.links, row);
            self.count_delivery(function, 0, 1, before);
            self.refresh(function);
            if self.memory.needs_audit() {
                self.audit_memory();
            }
        }
        false
    }

    /// Takes the next turn's inputs into `cells`, if that turn is one job of a direct function.
    #[inline(always)]
    fn take_serial_turn<P: Probe>(
        &mut self,
        direct: &[Option<Direct>],
        cells: &mut [Value],
        probe: &mut P,
    ) -> Option<usize> {
        let function = self.agenda.peek_quick()?;
        let id = direct[function]?.id;
        // The driver must first note the time at which a function ceased to be Blocked.
        if P::IS_ON && !self.blockings().is_empty() {
            return None;
        }
        let wired = &self.wiring.functions[function];
        let has_room = self.has_room(wired);
        let node = &mut self.nodes[function];
        let queues = &mut self.queues[wired.inputs.clone()];
        if !has_room
            || !node.is_only_listed()
            || !queues.iter().any(|queue| queue.values.len() == 1)
        {
            return None;
        }
        self.agenda.skip_quick();
        node.clear(Flag::LISTED);
        let mut blocks_a_sender = false;
        for (queue, cell) in queues.iter_mut().zip(cells) {
            if P::IS_ON && queue.values.len() > 1 {
                probe.note_queue(id, queue.values.len());
            }
            if queue.take(cell, &mut self.memory.counted) {
                node.empty |= queue.bit;
            }
            blocks_a_sender |= !queue.waiting_senders.is_empty();
        }
        if blocks_a_sender {
            self.release_senders(function);
        }
        Some(function)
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
