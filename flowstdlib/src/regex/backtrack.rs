//! Finds the groups of a simple pattern in a short text by backtracking.
//!
//! The `regex` crate passes over a text up to three times to find groups, and this mostly once. It
//! gives up after work in proportion to the text, so a search still takes linear time.

use flowcore::scan;
use regex_syntax::hir::Look;

use super::program::{Op, Program, Run};

/// In a longer text, the `regex` crate finds the place of a match sooner.
const TEXT_BYTES: usize = 4096;
/// A search may take this many steps for each byte of the text and each op.
const STEPS_PER_BYTE: usize = 8;

/// The slot of a group that took no part.
pub(super) const UNSET: usize = usize::MAX;

/// The search took too long to go on with.
pub(super) struct GaveUp;

/// What to try when the current path fails.
#[derive(Clone, Copy)]
enum Choice {
    /// Go on at this op and offset.
    Resume { op: usize, at: usize },
    /// End the greedy run at this op before `at`, but not before `floor`.
    Shorter { op: usize, at: usize, floor: usize },
    /// End the lazy run at this op after `at`, by at most `room` characters.
    Longer { op: usize, at: usize, room: usize },
    /// Put back a slot, and then take the choice before this one.
    Restore { slot: usize, old: usize },
}

#[derive(Clone)]
pub(super) struct Backtracker {
    pub program: Program,
    choices: Vec<Choice>,
}

impl Backtracker {
    pub(super) fn new(program: Program) -> Backtracker {
        Backtracker { program, choices: Vec::new() }
    }

    /// Whether the pattern matches. If so, `slots` has the offsets of the groups of the first match.
    pub(super) fn search(&mut self, text: &str, slots: &mut [usize]) -> Result<bool, GaveUp> {
        if text.len() > TEXT_BYTES {
            return Err(GaveUp);
        }
        let Backtracker { program, choices } = self;
        let steps_left = STEPS_PER_BYTE * (text.len() + program.ops.len() + 1);
        slots.fill(UNSET);
        choices.clear();
        let mut search = Search { program, text, slots, choices, steps_left };
        let mut start = 0;
        while start <= text.len() && (start == 0 || !program.is_anchored) {
            let is_first = |byte: &u8| program.first[usize::from(*byte)];
            start +=
                text.as_bytes()[start..].iter().position(is_first).unwrap_or(text.len() - start);
            if let Some(end) = search.attempt(start)? {
                (slots[0], slots[1]) = (start, end);
                return Ok(true);
            }
            // A match from later in an unbounded first run would have been one from here too.
            if let Some(Op::Run(run)) = program.ops.iter().find(|op| !matches!(op, Op::Save(_)))
                && run.max == usize::MAX
            {
                start = run.class.span(text, start);
            }
            start += 1;
        }
        Ok(false)
    }
}

struct Search<'a> {
    program: &'a Program,
    text: &'a str,
    slots: &'a mut [usize],
    choices: &'a mut Vec<Choice>,
    steps_left: usize,
}

impl Search<'_> {
    /// Where the match that starts at `at` ends, if there is one.
    #[inline]
    fn attempt(&mut self, mut at: usize) -> Result<Option<usize>, GaveUp> {
        let (program, bytes, mut op) = (self.program, self.text.as_bytes(), 0);
        while let Some(current) = program.ops.get(op) {
            self.steps_left = self.steps_left.checked_sub(1).ok_or(GaveUp)?;
            let end = match current {
                Op::Literal(literal) => {
                    let end = at + literal.len();
                    bytes.get(at..end).is_some_and(|it| scan::same(it, literal)).then_some(end)
                }
                Op::Run(run) => self.enter(run, op, at),
                Op::Save(slot) => {
                    let old = std::mem::replace(&mut self.slots[*slot], at);
                    if program.has_choices {
                        self.choices.push(Choice::Restore { slot: *slot, old });
                    }
                    Some(at)
                }
                Op::Look(Look::Start) => (at == 0).then_some(at),
                Op::Look(Look::End) => (at == bytes.len()).then_some(at),
                Op::Look(_) => is_word_boundary(self.text, at).then_some(at),
                Op::Split(first, second) => {
                    self.choices.push(Choice::Resume { op: *second, at });
                    op = *first;
                    continue;
                }
                Op::Jump(target) => {
                    op = *target;
                    continue;
                }
            };
            match end.map(|end| (op + 1, end)).or_else(|| self.backtrack()) {
                Some(next) => (op, at) = next,
                None => return Ok(None),
            }
        }
        Ok(Some(at))
    }

    /// The op and offset of the latest choice that is left.
    fn backtrack(&mut self) -> Option<(usize, usize)> {
        let program = self.program;
        let run_at = |op: usize| match &program.ops[op] {
            Op::Run(run) => run,
            _ => unreachable!("only a run leaves such a choice"),
        };
        loop {
            let (op, end) = match self.choices.pop()? {
                Choice::Resume { op, at } => return Some((op, at)),
                Choice::Shorter { op, at, floor } => {
                    (op, self.longest(run_at(op), op, at - 1, floor))
                }
                Choice::Longer { op, at, room } => {
                    let next = run_at(op).class.step(self.text, at);
                    (op, next.and_then(|next| self.shortest(run_at(op), op, next, room - 1)))
                }
                Choice::Restore { slot, old } => {
                    self.slots[slot] = old;
                    continue;
                }
            };
            if let Some(end) = end {
                return Some((op + 1, end));
            }
        }
    }

    /// The first end to try for a run that starts at `start`.
    #[inline(always)]
    fn enter(&mut self, run: &Run, op: usize, start: usize) -> Option<usize> {
        let (text, mut floor) = (self.text, start);
        for _ in 0..run.min {
            floor = run.class.step(text, floor)?;
            self.spend(1);
        }
        let room = run.max - run.min;
        if !run.is_greedy {
            return self.shortest(run, op, floor, room);
        }
        let end = if run.max == usize::MAX {
            run.class.span(text, floor)
        } else {
            (0..room)
                .try_fold(floor, |at, _| run.class.step(text, at).ok_or(at))
                .unwrap_or_else(|at| at)
        };
        self.spend(end - floor);
        self.longest(run, op, end, floor)
    }

    /// The last promising end of a greedy run, from `at` down to `floor`.
    #[inline(always)]
    fn longest(&mut self, run: &Run, op: usize, mut at: usize, floor: usize) -> Option<usize> {
        while !self.may_follow(run, at) {
            at = at.checked_sub(1).filter(|at| *at >= floor)?;
        }
        if at > floor {
            self.choices.push(Choice::Shorter { op, at, floor });
        }
        Some(at)
    }

    /// The first promising end of a lazy run, from `at` on by at most `room` characters.
    #[inline(always)]
    fn shortest(&mut self, run: &Run, op: usize, mut at: usize, mut room: usize) -> Option<usize> {
        while !self.may_follow(run, at) {
            room = room.checked_sub(1)?;
            at = run.class.step(self.text, at)?;
            self.spend(1);
        }
        if room > 0 {
            self.choices.push(Choice::Longer { op, at, room });
        }
        Some(at)
    }

    #[inline(always)]
    fn may_follow(&self, run: &Run, at: usize) -> bool {
        self.text.as_bytes().get(at).is_none_or(|byte| run.follow[usize::from(*byte)])
    }

    #[inline(always)]
    fn spend(&mut self, steps: usize) {
        self.steps_left = self.steps_left.saturating_sub(steps);
    }
}

fn is_word_boundary(text: &str, at: usize) -> bool {
    let (before, after) = text.split_at(at);
    let is_word = |character: Option<char>| character.is_some_and(regex_syntax::is_word_character);
    is_word(before.chars().next_back()) != is_word(after.chars().next())
}
