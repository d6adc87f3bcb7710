//! The changing state of one function.

use crate::program::wiring::{Role, Wired};

/// Reasons not to put a function on the agenda although its inputs all hold a value. They are
/// bits, so that the hot path tests them all at once.
pub(super) struct Hold;

impl Hold {
    /// It is on the agenda already.
    pub(super) const LISTED: u8 = 1;
    /// It waits for room at a destination, which will release it.
    pub(super) const BLOCKED: u8 = 1 << 1;
    pub(super) const COMPLETED: u8 = 1 << 2;
    /// It waits for the outside world.
    pub(super) const ASLEEP: u8 = 1 << 3;
    /// The run is ending without it.
    pub(super) const STOPPED: u8 = 1 << 4;
    /// It is in the body of a sub-flow that has not been called.
    pub(super) const DORMANT: u8 = 1 << 5;
    /// It is a gate whose call is not over.
    pub(super) const CALLING: u8 = 1 << 6;
}

#[derive(Debug)]
pub(super) struct Node {
    /// A bit for each input that holds no value.
    pub empty: u64,
    holds: u8,
    pub is_heavy: bool,
    pub is_in_a_body: bool,
    pub has_warned: bool,
    /// Whether `Scheduler::blocked` has it.
    pub is_noted_blocked: bool,
    /// Jobs that are made and not yet delivered.
    pub unfinished: usize,
    /// The most jobs of its next turn.
    pub batch_limit: usize,
    pub jobs_done: u64,
    /// The input that released it from being Blocked, whose next waiting sender follows it.
    pub released_by: Option<usize>,
    /// How many of the sub-flows whose body it is in have not been called.
    pub uncalled_gates: usize,
    /// A bit for each of its `bodies` whose call it keeps from being over.
    pub busy: u128,
    /// The next function on a path to an effect.
    pub leads_to: Option<usize>,
}

impl Node {
    pub(super) fn new(wired: &Wired) -> Node {
        Node {
            empty: wired.every_input & !wired.always,
            holds: if wired.bodies.is_empty() { 0 } else { Hold::DORMANT },
            is_heavy: wired.role == Role::Heavy,
            is_in_a_body: !wired.bodies.is_empty(),
            has_warned: false,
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
    pub(super) fn is_able(&self) -> bool {
        self.empty == 0 && self.holds == 0
    }

    /// Whether it is on the agenda, and its turn has nothing to see to but its jobs.
    #[inline]
    pub(super) fn is_only_listed(&self) -> bool {
        self.empty == 0 && self.holds == Hold::LISTED && self.released_by.is_none()
    }

    /// Whether it simply waits for a value, and one job more or less changes nothing else about it.
    #[inline]
    pub(super) fn is_spent(&self) -> bool {
        self.empty != 0 && self.holds == 0 && !self.is_in_a_body && self.batch_limit > 1
    }

    /// Whether it has any of these holds.
    #[inline]
    pub(super) fn is(&self, holds: u8) -> bool {
        self.holds & holds != 0
    }

    #[inline]
    pub(super) fn hold(&mut self, holds: u8) {
        self.holds |= holds;
    }

    #[inline]
    pub(super) fn release(&mut self, holds: u8) {
        self.holds &= !holds;
    }
}
