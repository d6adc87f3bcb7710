//! The state of one call that has its own copy of a sub-flow's body.

use std::collections::VecDeque;

use flowcore::Value;

use crate::batch::{Batch, CallId, FailedJob};
use crate::program::graph::Graph;
use crate::scheduler::{Notice, Scheduler, Step};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// No call uses the frame.
    Free,
    Running,
    /// An attempt has failed, and the call waits to be tried again.
    Pausing,
    /// The body has nothing more to do, and the call waits for its turn to be over.
    Over,
}

/// A copy of a graph, and the call that uses it. The root flow has a frame too, at slot 0.
pub(super) struct Frame<'w> {
    pub graph: &'w Graph,
    /// The index of that graph in the program.
    pub graph_index: usize,
    pub scheduler: Scheduler<'w>,
    pub id: CallId,
    pub phase: Phase,
    /// The slot of the frame that made the call, and the function there whose job it is.
    pub parent: usize,
    pub caller: usize,
    /// Which call of that function it is, from 1.
    pub number: u64,
    pub parameters: Vec<Value>,
    pub attempts: u32,
    /// Why the attempt has failed, if it has.
    pub failure: Option<Box<FailedJob>>,
    /// The slots of the unfinished calls that this frame has made, oldest first, for each of
    /// `Graph::callers`.
    pub calls: Vec<VecDeque<usize>>,
    /// Whether all earlier calls are over, here and in every frame above.
    pub is_first: bool,
    /// Batches that print or write, which wait for `is_first`.
    pub parked: VecDeque<(Step, Batch)>,
    /// What the user is to be told once the call counts.
    pub notices: Vec<Notice>,
    /// How many of its batches are in flight.
    pub flights: usize,
    /// Whether the slot is in `CallTree::runnable`, `noted` and `unsettled`.
    pub is_listed: bool,
    pub is_noted: bool,
    pub is_unsettled: bool,
    /// Whether the call has outputs that found its caller Blocked.
    pub is_stalled: bool,
    /// Whether it has been passed over because a failure has stopped its caller.
    pub is_suspended: bool,
    /// Whether the attempt, or a call inside it, has written something.
    pub has_written: bool,
    /// Whether the driver has been asked to time the pause.
    pub is_timed: bool,
}

impl<'w> Frame<'w> {
    pub(super) fn new(graph: &'w Graph, graph_index: usize, scheduler: Scheduler<'w>) -> Frame<'w> {
        Frame {
            graph,
            graph_index,
            scheduler,
            id: CallId::default(),
            phase: Phase::Running,
            parent: 0,
            caller: 0,
            number: 0,
            parameters: Vec::new(),
            attempts: 0,
            failure: None,
            calls: vec![VecDeque::new(); graph.callers.len()],
            is_first: true,
            parked: VecDeque::new(),
            notices: Vec::new(),
            flights: 0,
            is_listed: false,
            is_noted: false,
            is_unsettled: false,
            is_stalled: false,
            is_suspended: false,
            has_written: false,
            is_timed: false,
        }
    }

    /// The position of one of the graph's functions in `Graph::callers`.
    pub(super) fn place_of(&self, caller: usize) -> usize {
        self.graph.callers.iter().position(|it| *it == caller).expect("the function makes calls")
    }

    /// Whether it must hand over some outputs before it goes on. An atomic call keeps them all.
    #[inline]
    pub(super) fn is_backed_up(&self) -> bool {
        self.scheduler.has_a_full_outbox() && !self.graph.call.is_atomic()
    }
}
