//! Decides which jobs are made and when their results are delivered.
//!
//! This is a state machine with no threads, clock or I/O: [`Scheduler::next`] gives jobs out and
//! [`Scheduler::deliver`] takes results in. So the order of events cannot depend on timing.
//!
//! # The states of a function
//!
//! | state | meaning | is left when |
//! |---|---|---|
//! | Waiting | An input is empty, its sub-flow has not been called, or it is a gate whose call is not over | a value arrives, a call begins, or the call is over |
//! | Ready | It is on the agenda | its turn makes jobs, or finds a destination full |
//! | Blocked | A destination is full | the receiver takes a value, or the capacity grows |
//! | Completed | A job said so, it failed, or its results can reach no effect | never |
//!
//! A function is also Running from the turn that makes a job until that job is delivered. The state
//! is not stored as such: it follows from `Node::empty` and the node's flags, and
//! `Scheduler::refresh` acts on every change of those.
//!
//! # When the agenda is empty
//!
//! The scheduler tries these in order, and the first that applies gives the next step.
//!
//! 1. A stream that nothing can send to again ends, and an `eof` that has waited long enough is
//!    sent (`ends`, `eof`, `outlook`). This is also tried now and then while the agenda is busy.
//! 2. A capacity that keeps a value from an empty input is doubled (`stall`).
//! 3. After a failure, a stopped function runs if an earlier result needs it (`side_branch`).
//! 4. If a function waits for the outside world, so does the run.
//! 5. Streams that only wait for one another end, one at a time.
//! 6. In a strict flow, each value that is left over fails its function (`losses`).
//!
//! Then the run is over.

mod agenda;
mod calls;
mod deliver;
mod ends;
mod eof;
mod inspect;
mod liveness;
mod losses;
mod memory;
mod node;
mod outlook;
mod queue;
mod ring;
mod serial;
mod side_branch;
mod stall;
mod tags;
#[cfg(test)]
mod tests;
mod turn;
mod wind_down;

use std::collections::HashMap;

use crate::batch::{Batch, FailedJob};
use crate::program::Program;
use crate::program::streams::Streams;
use crate::program::wiring::Wiring;
use agenda::{Agenda, Item};
use calls::Call;
pub(crate) use inspect::{Leftover, Obstacle, State};
pub(crate) use losses::{Loss, LossKind};
use node::{Flag, Node};
use queue::Queue;
use wind_down::Ending;

/// What the order of events depends on, besides the manifest and the input.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub capacity: usize,
    /// With a seed the strategy is random, and without one it is in order.
    pub seed: Option<u64>,
    pub max_memory: usize,
}

/// The fewest turns between two checkups. A large graph has more, as each checkup walks over it.
const CHECKUP_TURNS: u64 = 1 << 12;

/// What the driver must do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    /// Run the batch and deliver it before asking again. Jobs that must wait for a timer or the
    /// network are left out of that delivery, and are delivered between any two later steps.
    Run,
    /// As `Run`, for the last job of a function whose stream has ended.
    RunLast,
    /// Do not run the batch's one job, but deliver it as failed by [`Scheduler::take_loss`].
    Fail,
    /// Call [`Scheduler::send_eof`] with this index.
    SendEof(usize),
    /// Keep the batch, and run it by the time it is collected.
    Start,
    /// Deliver this function's oldest started batch, or [`Scheduler::postpone`] that.
    Collect(usize),
    /// Drop this function's oldest started batch.
    Discard(usize),
    /// Nothing can happen until the outside world answers and [`Scheduler::wake`] is called.
    Sleep,
    End,
}

impl Step {
    /// Whether the step has filled the batch with new jobs.
    pub(crate) fn makes_jobs(self) -> bool {
        matches!(self, Step::Run | Step::RunLast | Step::Fail | Step::Start)
    }
}

/// Something that the user must be told.
#[derive(Debug)]
pub(crate) enum Notice {
    Warning {
        function: usize,
        text: String,
    },
    Failure {
        function: usize,
        job: Box<FailedJob>,
    },
    /// The only failure so far came from a job that turns out not to be needed, so it does not
    /// count.
    FailureCancelled,
    /// Values were lost, in a flow where that is no failure.
    Loss(Loss),
    OutOfMemory(Leftover),
}

pub(crate) struct Scheduler<'w> {
    wiring: &'w Wiring,
    streams: &'w Streams,
    nodes: Vec<Node>,
    queues: Vec<Queue>,
    calls: Vec<Call>,
    agenda: Agenda,
    /// Every Blocked function, and some that have since been released.
    blocked: Vec<usize>,
    /// A log for observers of each function that was blocked (true) or released (false), in order.
    blockings: Option<Vec<(usize, bool)>>,
    /// Whether a turn makes one job.
    goes_job_by_job: bool,
    sleepers: Vec<usize>,
    /// The calls that only a stream's end keeps from being over.
    quiet_calls: Vec<usize>,
    /// The entries of `Streams::eofs` that have been read and not yet sent.
    waiting_eofs: Vec<usize>,
    /// The readers that are `DRAINING`.
    draining: Vec<usize>,
    /// Whether streams end by themselves and `eof` waits, which is not so in an old trace.
    ends_streams: bool,
    outlook: outlook::Outlook,
    tags: tags::Tags<'w>,
    /// The losses of each function that is `LOSING`.
    due_losses: HashMap<usize, losses::Due>,
    /// The loss that the latest `Step::Fail` stands for.
    loss: Option<Loss>,
    memory: memory::Account,
    ending: Option<Ending>,
    pub notices: Vec<Notice>,
}

impl<'w> Scheduler<'w> {
    pub(crate) fn new(program: &'w Program, settings: Settings) -> Self {
        let Program { manifest, wiring, streams, pairing, .. } = program;
        let has_ends = !streams.gatherers.is_empty() || !streams.eofs.is_empty();
        let checkup_period =
            has_ends.then(|| CHECKUP_TURNS.max(16 * wiring.functions.len() as u64));
        let queues = manifest.functions.iter().enumerate().flat_map(|(id, function)| {
            let inputs = function.inputs.iter().enumerate();
            inputs.map(move |(port, input)| Queue::new(id, port, input, settings.capacity))
        });
        let mut scheduler = Scheduler {
            wiring,
            streams,
            nodes: wiring.functions.iter().map(Node::new).collect(),
            queues: queues.collect(),
            calls: wiring.gates.iter().map(|_| Call::default()).collect(),
            agenda: Agenda::new(settings.seed, checkup_period),
            blocked: Vec::new(),
            blockings: None,
            goes_job_by_job: settings.seed.is_some(),
            sleepers: Vec::new(),
            quiet_calls: Vec::new(),
            waiting_eofs: Vec::new(),
            draining: Vec::new(),
            ends_streams: true,
            outlook: outlook::Outlook::default(),
            tags: tags::Tags::new(pairing),
            due_losses: HashMap::new(),
            loss: None,
            memory: memory::Account::new(settings.max_memory),
            ending: None,
            notices: Vec::new(),
        };
        for &function in &streams.gatherers {
            let input = scheduler.gathered_input(function);
            scheduler.queues[input].is_gathered = true;
            scheduler.queues[input]
                .note_last(wiring.functions[function].gatherer.is_some_and(|it| it.gets_eof));
        }
        scheduler.initialize(&wiring.initial);
        scheduler.complete_dead_functions();
        (0..wiring.functions.len()).for_each(|function| scheduler.refresh(function));
        scheduler
    }

    /// Returns the next step, and fills `batch` if that is `Run` or `Start`. The batch must be new
    /// or delivered.
    #[inline]
    pub(crate) fn next(&mut self, batch: &mut Batch) -> Step {
        loop {
            let step = match self.agenda.pop() {
                Some(Item::Turn(function)) => self.take_turn(function, batch),
                Some(Item::Delivery(function)) => self.delivery_step(function),
                Some(Item::Checkup { is_whole }) => self.checkup(is_whole, batch),
                None => self.when_idle(batch),
            };
            if let Some(step) = step {
                return step;
            }
        }
    }

    /// Takes back a `Collect`, because the outside world answered while it was awaited.
    pub(crate) fn postpone(&mut self, function: usize) {
        self.agenda.put_back_delivery(function);
    }

    /// Lets a function make more jobs although the batch of its `Run` has not been delivered.
    pub(crate) fn allow_more_jobs(&mut self, function: usize) {
        self.refresh(function);
    }

    /// Notes that a delayed batch of this function has now been started, and is to be collected.
    pub(crate) fn expect_delivery(&mut self, function: usize) {
        self.agenda.push_delivery(function);
    }

    pub(crate) fn go_job_by_job(&mut self) {
        self.goes_job_by_job = true;
    }

    pub(crate) fn has_sleepers(&self) -> bool {
        !self.sleepers.is_empty()
    }

    /// Gives a turn to the functions that wait for the outside world.
    pub(crate) fn wake(&mut self) {
        for function in std::mem::take(&mut self.sleepers) {
            self.clear_flag(function, Flag::ASLEEP);
        }
    }

    fn delivery_step(&mut self, function: usize) -> Option<Step> {
        if self.nodes[function].is(Flag::COMPLETED) {
            return Some(Step::Discard(function));
        }
        (!self.shelve_if_stopped(function)).then_some(Step::Collect(function))
    }

    /// Decides what to do when the agenda is empty. Returns `None` if it has put something on the
    /// agenda.
    #[cold]
    fn when_idle(&mut self, batch: &mut Batch) -> Option<Step> {
        if let Some(step) = self.checkup(true, batch) {
            return Some(step);
        }
        if !self.agenda.is_empty() || self.grow_capacity() || self.make_way_for_eof() {
            return None;
        }
        let nodes = &self.nodes;
        self.sleepers.retain(|function| !nodes[*function].is(Flag::COMPLETED | Flag::STOPPED));
        if let Some(step) = self.run_side_branch(batch) {
            return Some(step);
        }
        if self.has_sleepers() {
            return Some(Step::Sleep);
        }
        if !self.has_last_resorts() {
            return Some(Step::End);
        }
        let step = self.end_a_circle(batch).or_else(|| self.fail_for_a_leftover(batch));
        step.or(self.agenda.is_empty().then_some(Step::End))
    }

    /// Whether the run has come to rest by itself, with something that may still be seen to.
    fn has_last_resorts(&self) -> bool {
        let is_at_work = |node: &Node| node.unfinished > 0 && !node.is(Flag::COMPLETED);
        (self.wiring.is_strict || !self.streams.gatherers.is_empty() || !self.draining.is_empty())
            && !self.is_ending()
            && !self.nodes.iter().any(is_at_work)
    }

    /// Puts the function on the agenda if it can run, and updates the calls that it is in. Call
    /// this after every change that can make a function able or unable to run.
    #[inline(always)]
    fn refresh(&mut self, function: usize) {
        let node = &mut self.nodes[function];
        if node.is_runnable() {
            node.set(Flag::LISTED);
            self.agenda.push_turn(function, node.is_heavy);
        }
        if node.is_in_a_body {
            self.update_calls(function);
        }
    }

    fn clear_flag(&mut self, function: usize, flag: u16) {
        self.nodes[function].clear(flag);
        self.refresh(function);
    }
}
