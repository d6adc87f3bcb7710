//! The changing state of one function.

use crate::program::wiring::{Role, Wired};

/// Reasons not to put a function on the agenda although its inputs all hold a value. They are
/// bits, so that the hot path tests them all at once.
pub(super) struct Flag;

impl Flag {
    /// The function is on the agenda already.
    pub(super) const LISTED: u16 = 1;
    /// The function waits for room at a destination, which will release it.
    pub(super) const BLOCKED: u16 = 1 << 1;
    /// The function will never run again.
    pub(super) const COMPLETED: u16 = 1 << 2;
    /// The function waits for the outside world.
    pub(super) const ASLEEP: u16 = 1 << 3;
    /// The run is ending, and the function makes no more jobs.
    pub(super) const STOPPED: u16 = 1 << 4;
    /// The function is in the body of a sub-flow that has not been called.
    pub(super) const DORMANT: u16 = 1 << 5;
    /// The function is a gate whose call is not over.
    pub(super) const CALLING: u16 = 1 << 6;
    /// The function is a reader whose `eof` has not yet settled, so it reads no further.
    pub(super) const DRAINING: u16 = 1 << 7;
    /// The function's failure has stopped the run. It is also `COMPLETED`.
    pub(super) const FAILED: u16 = 1 << 8;
    /// A loss at the function's inputs is still to fail it. This flag alone keeps no job back.
    pub(super) const LOSING: u16 = 1 << 9;
}

#[derive(Debug)]
pub(super) struct Node {
    /// A bit for each input that holds no value.
    pub empty: u64,
    flags: u16,
    pub is_heavy: bool,
    pub is_in_a_body: bool,
    pub has_warned: bool,
    /// Whether the function gathers a stream whose end it has not yet been given.
    pub awaits_end: bool,
    /// Whether the function's unfinished job is the one for the end of its stream.
    pub is_in_last_job: bool,
    /// Whether the oldest of the function's unfinished calls has begun to give its outputs.
    pub is_giving: bool,
    /// Whether the function is counted in `Call::open` of the calls that it is in.
    pub is_open: bool,
    /// How many values the function has gathered since it last gave a result.
    pub withheld: u64,
    /// Whether the function is listed in `Scheduler::blocked`.
    pub is_noted_blocked: bool,
    /// How many jobs have been made and not yet delivered.
    pub unfinished: usize,
    /// The most jobs that the function's next turn may make.
    pub batch_limit: usize,
    pub jobs_done: u64,
    /// The input that released this function from being Blocked. This function's turn releases that
    /// input's next waiting sender.
    pub released_by: Option<usize>,
    /// How many of the sub-flows around this function have not been called.
    pub uncalled_gates: usize,
    /// A bit for each entry of `Wired::bodies` whose call this function keeps from being over.
    pub busy: u128,
    /// The next function on a path to an effect.
    pub leads_to: Option<usize>,
}

impl Node {
    pub(super) fn new(wired: &Wired) -> Node {
        Node {
            empty: wired.every_input & !wired.always,
            flags: if wired.bodies.is_empty() { 0 } else { Flag::DORMANT },
            is_heavy: wired.role == Role::Heavy,
            is_in_a_body: !wired.bodies.is_empty(),
            has_warned: false,
            awaits_end: wired.gatherer.is_some(),
            is_in_last_job: false,
            is_giving: false,
            is_open: false,
            withheld: 0,
            is_noted_blocked: false,
            unfinished: 0,
            batch_limit: if wired.role == Role::Heavy { 1 } else { 16 },
            jobs_done: 0,
            released_by: None,
            uncalled_gates: wired.bodies.len(),
            busy: 0,
            leads_to: None,
        }
    }

    #[inline]
    pub(super) fn is_runnable(&self) -> bool {
        self.empty == 0 && self.flags & !Flag::LOSING == 0
    }

    /// Whether the function is on the agenda, and its turn has nothing to do except make jobs.
    #[inline]
    pub(super) fn is_only_listed(&self) -> bool {
        self.empty == 0 && self.flags == Flag::LISTED && self.released_by.is_none()
    }

    /// Whether the function only waits for a value, so that running one job would change nothing
    /// else in its state.
    #[inline]
    pub(super) fn is_idle(&self) -> bool {
        self.empty != 0 && self.flags == 0 && !self.is_in_a_body && self.batch_limit > 1
    }

    /// Whether the function has every input for a job, and no call keeps that job back.
    pub(super) fn has_a_job(&self) -> bool {
        self.empty == 0 && !self.is(Flag::DORMANT | Flag::CALLING)
    }

    /// Whether the function waits for its stream to end, or has an `eof` that is still to settle.
    #[inline]
    pub(super) fn holds_calls_open(&self) -> bool {
        self.awaits_end && !self.is(Flag::DORMANT | Flag::COMPLETED) || self.is(Flag::DRAINING)
    }

    /// Counts a job of a function that gives its result only now and then.
    #[inline]
    pub(super) fn count_withheld(&mut self, gave_result: bool) {
        self.withheld = if gave_result { 0 } else { self.withheld + 1 };
    }

    /// Whether any of these flags is set.
    #[inline]
    pub(super) fn is(&self, flags: u16) -> bool {
        self.flags & flags != 0
    }

    #[inline]
    pub(super) fn set(&mut self, flags: u16) {
        self.flags |= flags;
    }

    #[inline]
    pub(super) fn clear(&mut self, flags: u16) {
        self.flags &= !flags;
    }
}
