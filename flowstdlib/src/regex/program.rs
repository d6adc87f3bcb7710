//! Compiles a regular expression for the backtracker, if it is simple enough.

use regex_syntax::hir::{self, Hir, HirKind, Look};

/// A longer program is left to the `regex` crate.
const MAX_OPS: usize = 200;

/// A set of bytes.
pub(super) type Bytes = [bool; 256];

/// A set of characters.
#[derive(Clone)]
pub(super) struct Class {
    /// The ASCII members. It has no other bytes.
    pub ascii: Bytes,
    /// The other members, as ascending ranges.
    pub wide: Vec<(char, char)>,
}

/// Between `min` and `max` characters of a class.
#[derive(Clone)]
pub(super) struct Run {
    pub class: Class,
    pub min: usize,
    pub max: usize,
    pub is_greedy: bool,
    /// The bytes that the rest of the match can start with.
    pub follow: Bytes,
}

#[derive(Clone)]
pub(super) enum Op {
    Literal(Box<[u8]>),
    Run(Box<Run>),
    /// Records the position in this slot. Group `n` lies between slots `2n` and `2n + 1`.
    Save(usize),
    Look(Look),
    /// Goes on at the first of these ops, and at the second if that fails.
    Split(usize, usize),
    Jump(usize),
}

/// The ops of a pattern. It has matched when it runs past the last.
#[derive(Clone)]
pub(super) struct Program {
    pub ops: Vec<Op>,
    /// The bytes that a match can start with.
    pub first: Bytes,
    /// Whether it matches only at the start of the text.
    pub is_anchored: bool,
    /// Whether it has a `Split`, so that a match may pass some groups by.
    pub has_choices: bool,
}

impl Program {
    /// Compiles a pattern that the `regex` crate has accepted.
    pub(super) fn new(pattern: &str) -> Option<Program> {
        let (hir, mut ops) = (regex_syntax::parse(pattern).ok()?, Vec::new());
        compile(&hir, &mut ops)?;
        for index in 0..ops.len() {
            let follow = first_bytes(&ops, index + 1);
            if let Op::Run(run) = &mut ops[index] {
                run.follow = follow;
            }
        }
        Some(Program {
            first: first_bytes(&ops, 0),
            is_anchored: hir.properties().look_set_prefix().contains(Look::Start),
            has_choices: ops.iter().any(|op| matches!(op, Op::Split(..))),
            ops,
        })
    }

    /// The class of a pattern such as `[a-z]+`.
    pub(super) fn sole_class(&self) -> Option<&Class> {
        match &self.ops[..] {
            [Op::Run(run)] if run.is_greedy && (run.min, run.max) == (1, usize::MAX) => {
                Some(&run.class)
            }
            _ => None,
        }
    }
}

impl Class {
    fn new(class: &hir::Class) -> Option<Class> {
        let class = match class {
            hir::Class::Unicode(class) => class.clone(),
            hir::Class::Bytes(class) => class.to_unicode_class()?,
        };
        let mut set = Class { ascii: [false; 256], wide: Vec::new() };
        for range in class.ranges() {
            (range.start()..=range.end().min('\x7f')).for_each(|c| set.ascii[c as usize] = true);
            if !range.end().is_ascii() {
                set.wide.push((range.start().max('\u{80}'), range.end()));
            }
        }
        Some(set)
    }

    /// The offset after the character at `at`, if that is a member.
    #[inline(always)]
    pub(super) fn step(&self, text: &str, at: usize) -> Option<usize> {
        match *text.as_bytes().get(at)? {
            byte if self.ascii[usize::from(byte)] => Some(at + 1),
            ..0x80 => None,
            _ => self.step_wide(text, at),
        }
    }

    #[inline(never)]
    fn step_wide(&self, text: &str, at: usize) -> Option<usize> {
        let character = text.get(at..)?.chars().next()?;
        let range = self.wide.get(self.wide.partition_point(|(_, last)| *last < character))?;
        (range.0 <= character).then_some(at + character.len_utf8())
    }

    /// The offset after all the members from `at` on.
    #[inline(always)]
    pub(super) fn span(&self, text: &str, mut at: usize) -> usize {
        while let Some(next) = self.step(text, at) {
            at = next;
        }
        at
    }
}

fn compile(hir: &Hir, ops: &mut Vec<Op>) -> Option<()> {
    match hir.kind() {
        HirKind::Empty => {}
        HirKind::Literal(literal) => ops.push(Op::Literal(literal.0.clone())),
        HirKind::Class(class) => ops.push(run(class, 1, Some(1), true)?),
        HirKind::Look(look @ (Look::Start | Look::End | Look::WordUnicode)) => {
            ops.push(Op::Look(*look));
        }
        HirKind::Look(_) => return None,
        HirKind::Repetition(repetition) => repeat(repetition, ops)?,
        HirKind::Capture(group) => {
            ops.push(Op::Save(2 * group.index as usize));
            compile(&group.sub, ops)?;
            ops.push(Op::Save(2 * group.index as usize + 1));
        }
        HirKind::Concat(parts) => parts.iter().try_for_each(|part| compile(part, ops))?,
        HirKind::Alternation(choices) => {
            let ((last, others), mut exits) = (choices.split_last()?, Vec::new());
            for choice in others {
                let split = reserve(ops);
                compile(choice, ops)?;
                exits.push(reserve(ops));
                ops[split] = Op::Split(split + 1, ops.len());
            }
            compile(last, ops)?;
            exits.into_iter().for_each(|exit| ops[exit] = Op::Jump(ops.len()));
        }
    }
    (ops.len() <= MAX_OPS).then_some(())
}

/// Adds an op that is filled in once its target is known.
fn reserve(ops: &mut Vec<Op>) -> usize {
    ops.push(Op::Jump(0));
    ops.len() - 1
}

fn run(class: &hir::Class, min: u32, max: Option<u32>, is_greedy: bool) -> Option<Op> {
    let (min, max) = (min as usize, max.map_or(usize::MAX, |max| max as usize));
    let run = Run { class: Class::new(class)?, min, max, is_greedy, follow: [false; 256] };
    Some(Op::Run(Box::new(run)))
}

fn repeat(repetition: &hir::Repetition, ops: &mut Vec<Op>) -> Option<()> {
    let &hir::Repetition { min, max, greedy, ref sub } = repetition;
    let single = match sub.kind() {
        HirKind::Class(class) => Some(class.clone()),
        HirKind::Literal(literal) if let [byte] = *literal.0 => {
            Some(hir::Class::Bytes(hir::ClassBytes::new([hir::ClassBytesRange::new(byte, byte)])))
        }
        _ => None,
    };
    if let Some(class) = single {
        ops.push(run(&class, min, max, greedy)?);
        return Some(());
    }
    // Engines differ on when a loop over something empty ends.
    if max != Some(1) && sub.properties().minimum_len()? == 0 {
        return None;
    }
    (0..min).try_for_each(|_| compile(sub, ops))?;
    let mut splits = Vec::new();
    for _ in 0..max.map_or(1, |max| max - min) {
        splits.push(reserve(ops));
        compile(sub, ops)?;
    }
    if max.is_none() {
        ops.push(Op::Jump(splits[0]));
    }
    for split in splits {
        let (more, done) = (split + 1, ops.len());
        ops[split] = if greedy { Op::Split(more, done) } else { Op::Split(done, more) };
    }
    Some(())
}

/// The bytes at which the ops from `start` on may match. None is in the middle of a character.
fn first_bytes(ops: &[Op], start: usize) -> Bytes {
    let (mut bytes, mut seen, mut to_visit) =
        ([false; 256], vec![false; ops.len() + 1], vec![start]);
    while let Some(index) = to_visit.pop() {
        if std::mem::replace(&mut seen[index], true) {
            continue;
        }
        match ops.get(index) {
            None => bytes = [true; 256],
            Some(Op::Literal(literal)) => bytes[usize::from(literal[0])] = true,
            Some(Op::Run(run)) => {
                for (byte, is_first) in bytes.iter_mut().enumerate() {
                    *is_first |=
                        run.class.ascii[byte] || byte >= 0x80 && !run.class.wide.is_empty();
                }
                to_visit.extend((run.min == 0).then_some(index + 1));
            }
            Some(Op::Save(_) | Op::Look(_)) => to_visit.push(index + 1),
            Some(Op::Split(one, other)) => to_visit.extend([one, other]),
            Some(Op::Jump(target)) => to_visit.push(*target),
        }
    }
    bytes[0x80..0xc0].fill(false);
    bytes
}
