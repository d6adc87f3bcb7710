//! Completing functions, and with them those whose output can no longer reach an effect.
//!
//! Each live function records the next one on some path to an effect. When a function completes,
//! only those whose path went through it look for another.

use super::Scheduler;
use super::node::Flag;
use crate::program::wiring::Role;

impl Scheduler<'_> {
    pub(super) fn complete_dead_functions(&mut self) {
        let mut pathless = Vec::new();
        for (function, wired) in self.wiring.functions.iter().enumerate() {
            match wired.role {
                Role::Effect => self.nodes[function].leads_to = Some(function),
                _ => pathless.push(function),
            }
        }
        self.find_paths_or_complete(&pathless);
    }

    pub(super) fn complete(&mut self, function: usize) {
        self.mark_completed(function);
        self.agenda.ask_for_checkup();
        self.has_completed_some = true;
        let mut pathless = Vec::new();
        let mut lost = vec![function];
        while let Some(next) = lost.pop() {
            for &sender in &self.wiring.functions[next].senders {
                if self.nodes[sender].leads_to.take_if(|to| *to == next).is_some() {
                    pathless.push(sender);
                    lost.push(sender);
                }
            }
        }
        self.find_paths_or_complete(&pathless);
    }

    fn find_paths_or_complete(&mut self, pathless: &[usize]) {
        let functions = &self.wiring.functions;
        let mut found = Vec::new();
        for &function in pathless {
            // The search starts at the back, because receivers tend to complete from the front.
            let mut receivers = functions[function].receivers.iter().rev().copied();
            if let Some(next) = receivers.find(|next| self.nodes[*next].leads_to.is_some()) {
                self.nodes[function].leads_to = Some(next);
                found.push(function);
            }
        }
        while let Some(next) = found.pop() {
            for &sender in &functions[next].senders {
                let node = &mut self.nodes[sender];
                if node.leads_to.is_none() && !node.is(Flag::COMPLETED) {
                    node.leads_to = Some(next);
                    found.push(sender);
                }
            }
        }
        for &function in pathless {
            if self.nodes[function].leads_to.is_none() {
                self.mark_completed(function);
            }
        }
    }

    fn mark_completed(&mut self, function: usize) {
        self.nodes[function].set(Flag::COMPLETED);
        self.nodes[function].leads_to = None;
        for input in self.wiring.functions[function].inputs.clone() {
            self.queues[input].close();
            self.empty_input(input);
        }
        self.refresh(function);
    }
}
