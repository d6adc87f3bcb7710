//! Decides which jobs are made and when their results are delivered.
//!
//! This is a state machine with no threads, clock or I/O: [`Scheduler::next`] gives jobs out and
//! [`Scheduler::deliver`] takes results in. So the order of events cannot depend on timing.

mod agenda;
mod calls;
mod deliver;
mod inspect;
mod liveness;
mod memory;
mod node;
mod queue;
mod ring;
mod serial;
mod side_branch;
mod stall;
#[cfg(test)]
mod tests;
mod turn;
mod wind_down;

use flowcore::manifest::Manifest;

use crate::batch::{Batch, FailedJob};
use crate::program::wiring::Wiring;
use agenda::{Agenda, Item};
use calls::Call;
pub(crate) use inspect::{Leftover, Obstacle, State};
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

/// What the driver must do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    /// Run the batch and deliver it before asking again. Jobs that must wait for a timer or the
    /// network are left out of that delivery, and are delivered between any two later steps.
    Run,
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
    OutOfMemory(Leftover),
}

pub(crate) struct Scheduler<'w> {
    wiring: &'w Wiring,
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
    memory: memory::Account,
    ending: Option<Ending>,
    pub notices: Vec<Notice>,
}

impl<'w> Scheduler<'w> {
    pub(crate) fn new(manifest: &Manifest, wiring: &'w Wiring, settings: Settings) -> Self {
        let queues = manifest.functions.iter().enumerate().flat_map(|(id, function)| {
            let inputs = function.inputs.iter().enumerate();
            inputs.map(move |(port, input)| Queue::new(id, port, input, settings.capacity))
        });
        let mut scheduler = Scheduler {
            wiring,
            nodes: wiring.functions.iter().map(Node::new).collect(),
            queues: queues.collect(),
            calls: wiring.gates.iter().map(|_| Call::default()).collect(),
            agenda: Agenda::new(settings.seed),
            blocked: Vec::new(),
            blockings: None,
            goes_job_by_job: settings.seed.is_some(),
            sleepers: Vec::new(),
            memory: memory::Account::new(settings.max_memory),
            ending: None,
            notices: Vec::new(),
        };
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
        if self.grow_capacity() {
            return None;
        }
        let nodes = &self.nodes;
        self.sleepers.retain(|function| !nodes[*function].is(Flag::COMPLETED | Flag::STOPPED));
        let rest = if self.has_sleepers() { Step::Sleep } else { Step::End };
        Some(self.run_side_branch(batch).unwrap_or(rest))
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

    fn clear_flag(&mut self, function: usize, flag: u8) {
        self.nodes[function].clear(flag);
        self.refresh(function);
    }
}
