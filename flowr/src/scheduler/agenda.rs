//! The strategies: which Ready function has the next turn, or which batch is delivered next.
//!
//! In order, quick functions go first, then heavy ones, then the oldest batch in flight. So a cheap
//! loop fills the queue of a heavy function before anybody waits for its jobs, and they overlap.

use std::collections::VecDeque;

/// After this many quick turns, heavy functions get their turns anyway, so that they never starve.
const HEAVY_TURNS_EVERY: u64 = 1 << 12;
/// After this many quick turns, a batch in flight is collected anyway.
const MAX_TURNS_IN_FLIGHT: u64 = 1 << 20;
/// How many quick turns any other item counts as, towards the next checkup.
const SLOW_ITEM_TURNS: u64 = 64;

#[derive(Clone, Copy, Debug)]
pub(super) enum Item {
    Turn(usize),
    /// The delivery of this function's oldest batch in flight.
    Delivery(usize),
    /// A look for streams that have ended, in the whole graph or only in the calls that asked.
    Checkup {
        is_whole: bool,
    },
}

#[derive(Debug)]
pub(super) struct Agenda {
    quick: VecDeque<usize>,
    heavy: VecDeque<usize>,
    /// The function of each batch in flight, oldest first, with the turn at which it is due.
    flight: VecDeque<(usize, u64)>,
    quick_turns: u64,
    /// Until `quick_turns` reaches this, quick functions go first and nothing else is considered.
    quick_until: u64,
    random: Option<fastrand::Rng>,
    slow_items: u64,
    /// How many turns lie between two checkups of the whole graph, if it has any use for them.
    checkup_period: Option<u64>,
    /// The turn at which the next checkup of the whole graph is due.
    next_checkup: u64,
    has_a_quiet_call: bool,
}

impl Agenda {
    pub(super) fn new(seed: Option<u64>, checkup_period: Option<u64>) -> Agenda {
        Agenda {
            quick: VecDeque::new(),
            heavy: VecDeque::new(),
            flight: VecDeque::new(),
            quick_turns: 0,
            quick_until: if seed.is_some() { 0 } else { HEAVY_TURNS_EVERY },
            random: seed.map(fastrand::Rng::with_seed),
            slow_items: 0,
            checkup_period,
            next_checkup: checkup_period.unwrap_or(u64::MAX),
            has_a_quiet_call: false,
        }
    }

    /// Empties the agenda, but keeps its memory.
    pub(super) fn restart(&mut self, seed: Option<u64>) {
        let (mut quick, mut heavy) =
            (std::mem::take(&mut self.quick), std::mem::take(&mut self.heavy));
        quick.clear();
        heavy.clear();
        *self = Agenda { quick, heavy, ..Agenda::new(seed, self.checkup_period) };
    }

    /// Takes out the oldest delivery, for a caller that orders those of several graphs.
    pub(super) fn take_delivery(&mut self) -> Option<usize> {
        self.flight.pop_front().map(|(function, _)| function)
    }

    /// Asks for a checkup of the whole graph as soon as the quick functions pause.
    pub(super) fn ask_for_checkup(&mut self) {
        if self.checkup_period.is_some() {
            self.next_checkup = 0;
        }
    }

    /// Likewise asks for a checkup of the calls that have gone quiet.
    pub(super) fn ask_for_checkup_of_calls(&mut self) {
        self.has_a_quiet_call = true;
    }

    pub(super) fn has_a_checkup_of_calls(&self) -> bool {
        self.has_a_quiet_call
    }

    /// Gives a function a turn ahead of the other quick ones.
    pub(super) fn push_urgent_turn(&mut self, function: usize) {
        self.quick.push_front(function);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.quick.is_empty()
            && self.heavy.is_empty()
            && self.flight.is_empty()
            && !self.has_a_quiet_call
    }

    #[inline]
    pub(super) fn is_random(&self) -> bool {
        self.random.is_some()
    }

    #[inline]
    pub(super) fn push_turn(&mut self, function: usize, is_heavy: bool) {
        if is_heavy { &mut self.heavy } else { &mut self.quick }.push_back(function);
    }

    pub(super) fn push_delivery(&mut self, function: usize) {
        self.flight.push_back((function, self.quick_turns + MAX_TURNS_IN_FLIGHT));
    }

    pub(super) fn put_back_delivery(&mut self, function: usize) {
        self.flight.push_front((function, self.quick_turns + MAX_TURNS_IN_FLIGHT));
    }

    /// Returns the first quick function, if the next turn is certain to be that function's.
    #[inline]
    pub(super) fn peek_quick(&self) -> Option<usize> {
        self.quick.front().copied().filter(|_| self.quick_turns < self.quick_until)
    }

    /// Takes the turn that `peek_quick` showed.
    #[inline]
    pub(super) fn skip_quick(&mut self) {
        self.quick.pop_front();
        self.count_quick_turn();
    }

    /// Whether a quick function that became Ready now would have the very next turn.
    #[inline]
    pub(super) fn is_free_for_a_quick_turn(&self) -> bool {
        self.quick.is_empty() && self.quick_turns < self.quick_until
    }

    #[inline]
    pub(super) fn count_quick_turn(&mut self) {
        self.quick_turns += 1;
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<Item> {
        if let Some(function) = self.peek_quick() {
            self.skip_quick();
            return Some(Item::Turn(function));
        }
        self.pop_other()
    }

    /// Pops whatever comes when it is not simply the first quick function's turn.
    #[inline(never)]
    fn pop_other(&mut self) -> Option<Item> {
        self.slow_items += 1;
        let turns = self.quick_turns + self.slow_items * SLOW_ITEM_TURNS;
        let is_whole = turns >= self.next_checkup;
        if is_whole {
            self.next_checkup = self.checkup_period.map_or(u64::MAX, |period| turns + period);
        }
        if std::mem::take(&mut self.has_a_quiet_call) || is_whole {
            return Some(Item::Checkup { is_whole });
        }
        if self.is_random() { self.pop_at_random() } else { self.pop_slow() }
    }

    fn pop_slow(&mut self) -> Option<Item> {
        if let Some(function) = self.heavy.pop_front() {
            return Some(Item::Turn(function));
        }
        self.quick_until = self.quick_turns + HEAVY_TURNS_EVERY;
        let is_due =
            |(_, due): &mut (usize, u64)| self.quick.is_empty() || *due <= self.quick_turns;
        match self.flight.pop_front_if(is_due) {
            Some((function, _)) => Some(Item::Delivery(function)),
            None => self.quick.pop_front().map(Item::Turn),
        }
    }

    fn pop_at_random(&mut self) -> Option<Item> {
        let (quick, heavy) = (self.quick.len(), self.heavy.len());
        let choices = quick + heavy + self.flight.len();
        if choices == 0 {
            return None;
        }
        let choice = self.random.as_mut()?.u64(..choices as u64) as usize;
        if choice < quick {
            self.quick.swap_remove_back(choice).map(Item::Turn)
        } else if choice < quick + heavy {
            self.heavy.swap_remove_back(choice - quick).map(Item::Turn)
        } else {
            self.flight.swap_remove_back(choice - quick - heavy).map(|(id, _)| Item::Delivery(id))
        }
    }
}
