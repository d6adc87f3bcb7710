//! Works out what can still happen: which functions may run again, and which inputs may get a value.
//!
//! A function may run if everything that it lacks may come. An input may get a value if any of its
//! senders may run. Only what follows from a function that can run now counts, so a loop that merely
//! waits for itself is found to be dead. When in doubt the answer is "it may", which only makes a
//! stream end later.

use super::Scheduler;
use super::node::Flag;
use crate::program::wiring::Role;

/// The question that an outlook is worked out for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Question {
    /// What can happen before this function's stream ends? Other streams may end first.
    End(usize),
    /// Likewise, if no other stream ends first.
    EndFirst(usize),
    /// What can happen while this reader reads no further, and keeps back this entry of
    /// `Streams::eofs`?
    Eof { reader: usize, eof: Option<usize> },
}

/// A graph of conditions, explored backwards from the ones that are asked about. Its vertices are
/// the functions and then the inputs. It is kept between questions to reuse its memory.
#[derive(Debug, Default)]
pub(super) struct Outlook {
    vertices: Vec<Vertex>,
    /// The vertices that the latest question has touched.
    explored: Vec<usize>,
    /// Linked lists of the vertices that depend on a vertex. Each entry is one and the next entry.
    dependants: Vec<(usize, Option<usize>)>,
    /// Vertices that are known to be possible, and whose dependants have not been told.
    possible: Vec<usize>,
    /// What the vertex that is being explored needs.
    needs: Vec<usize>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Vertex {
    is_explored: bool,
    /// How many more of its needs must be possible for it to be.
    missing: usize,
    first_dependant: Option<usize>,
}

impl Outlook {
    fn touch(&mut self, vertex: usize) {
        if !std::mem::replace(&mut self.vertices[vertex].is_explored, true) {
            self.explored.push(vertex);
        }
    }

    /// Whether a function that the latest question touched may run again.
    pub(super) fn may_run(&self, function: usize) -> bool {
        self.vertices[function].missing == 0
    }
}

impl Scheduler<'_> {
    /// Works out the outlook for these functions, and for all that they wait for.
    pub(super) fn look_ahead(
        &mut self,
        question: Question,
        functions: impl IntoIterator<Item = usize>,
    ) {
        let mut outlook = std::mem::take(&mut self.outlook);
        outlook.vertices.resize(self.nodes.len() + self.queues.len(), Vertex::default());
        outlook.explored.drain(..).for_each(|vertex| outlook.vertices[vertex] = Vertex::default());
        outlook.dependants.clear();
        functions.into_iter().for_each(|function| outlook.touch(function));

        let (mut next, mut needs) = (0, std::mem::take(&mut outlook.needs));
        while let Some(&vertex) = outlook.explored.get(next) {
            next += 1;
            let missing = match vertex.checked_sub(self.nodes.len()) {
                Some(input) => self.needs_of_input(question, input, &mut needs),
                None => self.needs_of_function(question, vertex, &mut needs),
            };
            outlook.vertices[vertex].missing = missing;
            if missing == 0 {
                outlook.possible.push(vertex);
            }
            for need in needs.drain(..) {
                outlook.touch(need);
                let first =
                    outlook.vertices[need].first_dependant.replace(outlook.dependants.len());
                outlook.dependants.push((vertex, first));
            }
        }
        while let Some(vertex) = outlook.possible.pop() {
            let mut entry = outlook.vertices[vertex].first_dependant;
            while let Some((dependant, rest)) = entry.map(|entry| outlook.dependants[entry]) {
                let missing = &mut outlook.vertices[dependant].missing;
                if *missing == 1 {
                    outlook.possible.push(dependant);
                }
                (*missing, entry) = (missing.saturating_sub(1), rest);
            }
        }
        self.outlook = Outlook { needs, ..outlook };
    }

    /// Whether an empty input that the latest question touched may get a value.
    pub(super) fn may_receive(&self, input: usize) -> bool {
        let vertex = self.outlook.vertices[self.nodes.len() + input];
        vertex.is_explored && vertex.missing == 0
    }

    /// The functions that the latest question touched and found unable to run again.
    pub(super) fn dead_functions(&self) -> impl Iterator<Item = usize> {
        let explored = self.outlook.explored.iter().copied();
        explored.filter(|vertex| *vertex < self.nodes.len() && !self.outlook.may_run(*vertex))
    }

    /// Lists what a function needs, and returns how many of those must be possible.
    fn needs_of_function(
        &self,
        question: Question,
        function: usize,
        needs: &mut Vec<usize>,
    ) -> usize {
        let (node, wired) = (&self.nodes[function], &self.wiring.functions[function]);
        let subject = match question {
            Question::Eof { reader, .. } if reader == function => return 1,
            Question::End(subject)
            | Question::EndFirst(subject)
            | Question::Eof { reader: subject, .. } => subject,
        };
        // A failed function had more to send, so nothing downstream of it ever ends.
        if node.is(Flag::FAILED) {
            return 0;
        } else if node.is(Flag::COMPLETED) {
            return 1;
        } else if node.unfinished > 0 || self.has_a_loss_due(function) {
            return 0;
        }
        if let Role::Gate(gate) = wired.role {
            // The question is about this call, so the next one does not count.
            if self.wiring.functions[subject].bodies.iter().any(|body| body.gate == gate) {
                return 1;
            } else if self.calls[gate].busy > 0 {
                needs.extend(self.busy_members(gate));
            }
        }
        let mut empty = node.empty;
        if node.awaits_end && question == Question::End(subject) && function != subject {
            empty &= !self.queues[self.gathered_input(function)].bit;
        }
        let inputs = wired.inputs.clone().filter(|input| self.queues[*input].bit & empty != 0);
        needs.extend(inputs.map(|input| self.nodes.len() + input));
        let uncalled = wired.bodies.iter().filter(|body| !self.calls[body.gate].has_begun);
        needs.extend(uncalled.map(|body| self.wiring.gates[body.gate].function));
        needs.len()
    }

    fn needs_of_input(&self, question: Question, input: usize, needs: &mut Vec<usize>) -> usize {
        let comes = |index: &usize| {
            !matches!(question, Question::Eof { eof, .. } if eof == Some(*index))
                && self.link_of_eof(*index).input == input
        };
        if self.waiting_eofs.iter().any(comes) {
            return 0;
        }
        needs.extend(self.streams.senders.from(input));
        needs.extend(self.streams.starters.from(input));
        1
    }
}
