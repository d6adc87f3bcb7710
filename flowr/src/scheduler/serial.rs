//! A short cut for turns of one job, as in a loop, where handing out a batch costs several times
//! what the job does. It makes the same moves as `next` and `deliver`, in the same order.

use flowcore::{Notes, Run};

use super::Scheduler;
use super::node::Hold;
use crate::batch::Batch;
use crate::program::layout::Layout;

/// A quick function that the scheduler may call itself.
#[derive(Clone, Copy)]
pub(crate) struct Direct<'a> {
    pub run: Run,
    pub layout: &'a Layout,
}

impl Scheduler<'_> {
    /// Takes turns for as long as each is one plain job of a function in `direct`, and adds them to
    /// `jobs`. Returns true if the last job was not plain, and is in `batch` to be delivered.
    #[inline]
    pub(crate) fn run_serial_turns(
        &mut self,
        direct: &[Option<Direct>],
        batch: &mut Batch,
        jobs: &mut usize,
    ) -> bool {
        let is_worth_a_try = self.agenda.peek_quick().is_some_and(|next| direct[next].is_some());
        is_worth_a_try && self.serial_turns(direct, batch, jobs)
    }

    #[inline(never)]
    fn serial_turns(
        &mut self,
        direct: &[Option<Direct>],
        batch: &mut Batch,
        jobs: &mut usize,
    ) -> bool {
        let wiring = self.wiring;
        batch.make_room_for_any_job();
        let (cells, slots) = (&mut batch.inputs[..], &mut batch.results.slots[..]);
        while let Some(function) = self.agenda.peek_quick() {
            let Some(Direct { run, layout }) = direct[function] else { break };
            let wired = &wiring.functions[function];
            if wired.destinations.iter().any(|input| !self.queues[*input].has_room()) {
                break;
            }
            let node = &mut self.nodes[function];
            let queues = &mut self.queues[wired.inputs.clone()];
            if !node.is_only_listed() || !queues.iter().any(|queue| queue.values.len() == 1) {
                break;
            }
            self.agenda.skip_quick();
            node.release(Hold::LISTED);

            let (inputs, row) = (&mut cells[..queues.len()], &mut slots[..wired.width]);
            let mut blocks_a_sender = false;
            for (queue, cell) in queues.iter_mut().zip(&mut *inputs) {
                if queue.take(cell, &mut self.memory.counted) {
                    node.empty |= queue.bit;
                }
                blocks_a_sender |= !queue.waiting_senders.is_empty();
            }
            node.unfinished += 1;
            if blocks_a_sender {
                self.release_senders(function);
            }

            let mut notes = Notes::default();
            layout.forward(inputs, row);
            let outcome = layout.call(inputs, row, &mut notes, run);
            if outcome.is_err() || !notes.is_empty() {
                (batch.function, batch.jobs, batch.input_count) = (function, 1, layout.arity());
                layout.close_row(&batch.inputs, outcome, notes, &mut batch.results);
                return true;
            }
            crate::batch::drop_values(inputs);

            let before = self.memory.counted;
            self.send_row(function, &wired.links, row);
            *jobs += 1;
            self.count_delivery(function, 1, 1, before);
            self.refresh(function);
            if self.memory.needs_audit() {
                self.audit_memory();
            }
        }
        false
    }
}
