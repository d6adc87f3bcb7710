//! `group` and `totals`.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use flowcore::step::Pairs;
use flowcore::{Failure, Object, Text, Value};
use flowexpr::Expression;

use crate::compile::{Compiled, Compiler, StepError};
use crate::keys::Keys;
use crate::record::{Origin, Record, shown};
use crate::saved::{Saved, damaged, entry};
use crate::totals::{Tally, Term, Totals};

/// What a `group` computes. One with no keys is a `totals`.
pub struct Grouping {
    names: Vec<Text>,
    keys: Vec<Expression>,
    totals: Totals,
    /// How many groups the latest chunk had, which the next makes room for.
    usual_groups: AtomicUsize,
}

/// The groups of some records, in order of first appearance.
pub struct Groups {
    keys: Keys,
    /// For each group, a tally for each call of a total.
    tallies: Vec<Tally>,
    terms: Vec<Term>,
    grown_bytes: usize,
}

impl Grouping {
    pub(crate) fn new(keys: &Pairs, totals: &Pairs, compiler: Compiler) -> Compiled<Grouping> {
        let (names, keys): (Vec<_>, _) = compiler.fields(keys)?.into_iter().unzip();
        let (compiled, mut known) = (Totals::new(totals, compiler)?, names.clone());
        for ((name, expression, _), (_, text)) in compiled.fields.iter().zip(totals) {
            let paths = expression.paths();
            if let Some(field) =
                paths.iter().filter_map(|it| it.first()).find(|it| !known.contains(it))
            {
                let message = format!(
                    "`{field}` differs from record to record, so it must be inside a total, as in \
                     `sum({field})` or `first({field})`"
                );
                let range = text.rfind(&**field).map(|at| at..at + field.len());
                return Err(StepError { range, ..StepError::new(message, &**text) });
            }
            if known.contains(name) {
                return Err(StepError::new(format!("`{name}` is already a key"), &**text));
            }
            known.push(name.clone());
        }
        Ok(Grouping { names, keys, totals: compiled, usual_groups: AtomicUsize::new(0) })
    }

    /// The parts of a record that it reads.
    pub(crate) fn paths(&self) -> Vec<Vec<Text>> {
        let terms = self.totals.calls.iter().flat_map(|call| &call.of);
        self.keys.iter().chain(terms).flat_map(Expression::paths).collect()
    }

    pub(crate) fn start(&self) -> Groups {
        let keys = Keys::new(self.keys.len());
        let mut groups = Groups { keys, tallies: Vec::new(), terms: Vec::new(), grown_bytes: 0 };
        if self.keys.is_empty() {
            let only = groups.keys.insert(&[] as &[Value]);
            self.tallies_of(&mut groups.tallies, only);
        }
        groups
    }

    /// Starts the groups of one chunk.
    pub(crate) fn start_chunk(&self) -> Groups {
        let (mut groups, room) = (self.start(), self.usual_groups.load(Relaxed) * 5 / 4);
        groups.keys.reserve(room);
        groups.tallies.reserve(room * self.totals.calls.len());
        groups
    }

    /// Whether a failure may have to say which line a record came from.
    pub(crate) fn needs_lines(&self) -> bool {
        self.totals.needs_lines()
    }

    /// Returns the tallies of a group, which may be the next new one.
    #[inline(always)]
    fn tallies_of<'t>(&self, tallies: &'t mut Vec<Tally>, group: usize) -> &'t mut [Tally] {
        let calls = &self.totals.calls;
        if tallies.len() == group * calls.len() {
            tallies.extend(calls.iter().map(|call| call.tally()));
        }
        &mut tallies[group * calls.len()..][..calls.len()]
    }

    /// Takes in a record. After a failure the groups are as they were.
    #[inline]
    pub(crate) fn add(
        &self,
        groups: &mut Groups,
        record: &Value,
        origin: &Origin,
    ) -> Result<(), Failure> {
        self.totals.terms(record, &mut groups.terms)?;
        let group = groups.keys.insert_for(&self.keys, record)?;
        let tallies = self.tallies_of(&mut groups.tallies, group);
        for ((call, tally), term) in self.totals.calls.iter().zip(tallies).zip(&groups.terms) {
            groups.grown_bytes += call.add(tally, term, origin);
        }
        Ok(())
    }

    /// Takes in the groups of later records.
    pub(crate) fn merge(&self, groups: &mut Groups, later: Groups) {
        self.usual_groups.store(later.len(), Relaxed);
        let mut later_tallies = later.tallies.into_iter();
        for key in 0..later.keys.len() {
            let group = groups.keys.insert(later.keys.get(key));
            let tallies = self.tallies_of(&mut groups.tallies, group);
            for ((call, tally), more) in
                self.totals.calls.iter().zip(tallies).zip(&mut later_tallies)
            {
                groups.grown_bytes += call.merge(tally, more);
            }
        }
    }

    /// Saves the key of each group, in order, and after each key its tallies.
    pub(crate) fn save(&self, groups: &Groups, out: &mut Vec<Value>) {
        out.push(entry([("kind", "group".into()), ("groups", groups.len().into())]));
        let calls = self.totals.calls.len();
        for group in 0..groups.len() {
            out.push(groups.keys.save(group));
            groups.tallies[group * calls..][..calls].iter().for_each(|tally| tally.save(out));
        }
    }

    pub(crate) fn restore(&self, saved: &mut Saved) -> Result<Groups, Failure> {
        let keys = Keys::new(self.keys.len());
        let mut groups = Groups { keys, tallies: Vec::new(), terms: Vec::new(), grown_bytes: 0 };
        for _ in 0..saved.head("group")?.count("groups")? {
            groups.keys.restore(saved)?;
            for call in &self.totals.calls {
                groups.tallies.push(call.restore(saved, &mut groups.grown_bytes)?);
            }
        }
        if self.keys.is_empty() && groups.len() == 0 {
            Err(damaged("`groups`"))
        } else {
            Ok(groups)
        }
    }

    /// Returns the record of the group with this number.
    pub(crate) fn result(&self, groups: &mut Groups, group: usize) -> Result<Record, Failure> {
        let key = groups.keys.get(group).iter().cloned();
        let key = Value::from(Object::from_iter(self.names.iter().cloned().zip(key)));
        let mut record = key.clone();
        match self.totals.fill(self.tallies_of(&mut groups.tallies, group), &mut record) {
            Ok(()) => Ok(Record::new(record)),
            Err(cause) if self.keys.is_empty() => Err(cause),
            Err(cause) => Err(Failure::new(format!("in the group {}, {cause}", shown(&key)))),
        }
    }
}

impl Groups {
    pub(crate) fn len(&self) -> usize {
        self.keys.len()
    }

    pub(crate) fn bytes(&self) -> usize {
        // A sum has about this much in its box.
        self.keys.bytes() + self.tallies.len() * (size_of::<Tally>() + 64) + self.grown_bytes
    }
}
