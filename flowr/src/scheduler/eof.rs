//! Keeps a reader's `eof` in its place among the lines, when it takes another way than they do.
//!
//! The `eof` waits until the earlier lines can cause nothing more where the two ways meet. The
//! reader then waits likewise for what the `eof` causes, before it reads its next file.

use flowcore::Value;

use super::node::Flag;
use super::outlook::Question;
use super::{Scheduler, Step};
use crate::program::wiring::Link;

impl<'w> Scheduler<'w> {
    pub(super) fn defer_eof(&mut self, reader: usize) {
        self.waiting_eofs.extend(self.eofs_of(reader));
        if !self.nodes[reader].is(Flag::DRAINING) {
            self.nodes[reader].set(Flag::DRAINING);
            self.draining.push(reader);
        }
        self.agenda.ask_for_checkup();
    }

    /// Sends the `eof` that `Move::Eof` named. Returns false if it is not waiting.
    pub(super) fn send_eof(&mut self, eof: usize) -> bool {
        let Some(place) = self.waiting_eofs.iter().position(|it| *it == eof) else { return false };
        self.waiting_eofs.remove(place);
        let reader = self.streams.eofs[eof].reader;
        let (number, plan) = (self.nodes[reader].jobs_done, self.tags.plan(reader));
        self.send_checked((reader, number), plan, self.link_of_eof(eof), &mut Some(Value::Null));
        self.refresh(reader);
        self.agenda.ask_for_checkup();
        true
    }

    /// Finds an `eof` that may be sent, and lets the readers whose `eof` has settled read on.
    pub(super) fn settle_eofs(&mut self) -> Option<Step> {
        if self.draining.is_empty() || self.is_interrupted() {
            return None;
        }
        for eof in self.waiting_eofs.clone() {
            if self.has_settled(eof, Some(eof)) {
                return Some(Step::send_eof(eof));
            }
        }
        for reader in self.draining.clone() {
            let is_done = self.nodes[reader].is(Flag::COMPLETED);
            if self.eofs_of(reader).all(|eof| {
                !self.waiting_eofs.contains(&eof) && (is_done || self.has_settled(eof, None))
            }) {
                self.draining.retain(|other| *other != reader);
                self.clear_flag(reader, Flag::DRAINING);
            }
        }
        None
    }

    /// Whether nothing that the reader has sent is still on its way to where this `eof` races it.
    fn has_settled(&mut self, eof: usize, kept_back: Option<usize>) -> bool {
        let eof = &self.streams.eofs[eof];
        let mut holding = Vec::new();
        for &(function, line_inputs) in &eof.between {
            let node = &self.nodes[function];
            if node.is(Flag::FAILED)
                || !node.is(Flag::COMPLETED) && (node.has_a_job() || node.unfinished > 0)
            {
                return false;
            } else if line_inputs & !node.empty & !self.wiring.functions[function].held != 0 {
                holding.push(function);
            }
        }
        self.look_ahead(
            Question::Eof { reader: eof.reader, eof: kept_back },
            holding.iter().copied(),
        );
        !holding.iter().any(|function| self.outlook.may_run(*function))
    }

    /// Doubles a capacity that blocks lines which an `eof` waits for, if the function behind it
    /// cannot run until that `eof` is sent. Returns whether there was one.
    pub(super) fn make_way_for_eof(&mut self) -> bool {
        if self.is_ending() {
            return false;
        }
        for index in self.waiting_eofs.clone() {
            let eof = &self.streams.eofs[index];
            let blocked = eof.between.iter().filter(|(it, _)| self.nodes[*it].is(Flag::BLOCKED));
            let destinations = blocked.flat_map(|(it, _)| &self.wiring.functions[*it].destinations);
            let full =
                Vec::from_iter(destinations.filter(|input| self.queues[**input].room() == 0));
            let receivers = Vec::from_iter(full.iter().map(|input| self.queues[**input].function));
            self.look_ahead(Question::Eof { reader: eof.reader, eof: Some(index) }, receivers);
            let is_stuck = |input: &&usize| !self.outlook.may_run(self.queues[**input].function);
            if let Some(&input) = full.into_iter().find(is_stuck) {
                self.double_capacity(input);
                return true;
            }
        }
        false
    }

    fn eofs_of(&self, reader: usize) -> impl Iterator<Item = usize> + use<'w> {
        let eofs = self.streams.eofs.iter().enumerate();
        eofs.filter(move |(_, eof)| eof.reader == reader).map(|(index, _)| index)
    }

    pub(super) fn link_of_eof(&self, eof: usize) -> &'w Link {
        let eof = &self.streams.eofs[eof];
        &self.wiring.functions[eof.reader].links[eof.link]
    }
}
