//! `window`: totals over the latest records that have the same key.

use std::collections::VecDeque;

use flowcore::step::Pairs;
use flowcore::{Failure, Object, Value};
use flowexpr::{Expression, Time};

use crate::compile::{Compiled, Compiler, StepError, duration};
use crate::keys::Keys;
use crate::record::{Origin, Record, shown};
use crate::saved::{Saved, entry};
use crate::totals::{Call, Tally, Term, Totals};

/// What a `window` computes.
pub(crate) struct Windowing {
    span: Span,
    keys: Vec<Expression>,
    time: Option<Expression>,
    totals: Totals,
}

#[derive(Clone, Copy)]
enum Span {
    All,
    Records(u64),
    Nanoseconds(i128),
}

/// The window of each key.
pub(crate) struct Windows {
    keys: Keys,
    windows: Vec<Window>,
    bytes: usize,
}

struct Window {
    /// The time and the terms of each record, oldest first. It is empty if none ever leaves.
    members: VecDeque<(i128, Vec<Term>, Origin)>,
    tallies: Vec<Tally>,
}

impl Windowing {
    pub(crate) fn new(
        size: &Value,
        (by, time, totals): (&Pairs, &Option<String>, &Pairs),
        compiler: Compiler,
    ) -> Compiled<Windowing> {
        let read = |value: &Value| match (value.as_str(), value.as_u64()) {
            (Some("all"), _) => Ok(Span::All),
            (_, Some(count @ 1..)) => Ok(Span::Records(count)),
            (Some(_), _) if let Some(length) = duration(value).filter(|it| !it.is_zero()) => {
                Ok(Span::Nanoseconds(length.as_nanos() as i128))
            }
            _ => Err("a number of records, a duration such as \"5min\", or \"all\"".into()),
        };
        let span = compiler.setting("window", size, read)?;
        if span.is_some_and(|span| matches!(span, Span::Nanoseconds(_)) != time.is_some()) {
            let message = "a window that is a duration needs `time`, and no other window takes it";
            return Err(StepError::new(message, size.clone()));
        }
        compiler.optional(time)?;
        let time = time.as_ref().map(|time| compiler.expression(&format!("timestamp({time}\n)")));
        Ok(Windowing {
            span: span.unwrap_or(Span::All),
            keys: compiler.fields(by)?.into_iter().map(|(_, key)| key).collect(),
            time: time.transpose()?,
            totals: Totals::new(totals, compiler)?,
        })
    }

    pub(crate) fn start(&self) -> Windows {
        Windows { keys: Keys::new(self.keys.len()), windows: Vec::new(), bytes: 0 }
    }

    /// Moves the record's window on, and sets the totals in the record.
    pub(crate) fn add(&self, all: &mut Windows, record: &mut Record) -> Result<(), Failure> {
        let (calls, mut terms) = (&self.totals.calls, Vec::new());
        self.totals.terms(&record.value, &mut terms)?;
        let (shown_time, now) =
            match self.time.as_ref().map(|it| it.on_with_time(&record.value)).transpose()? {
                Some((text, Some(Time::Timestamp(now)))) => (text.into_owned(), now),
                _ => (Value::Null, 0),
            };
        let key = all.keys.insert_for(&self.keys, &record.value)?;
        if key == all.windows.len() {
            all.open(calls);
        }
        let Window { members, tallies } = &mut all.windows[key];
        if members.back().is_some_and(|(latest, ..)| now < *latest) {
            return Err(Failure::new(format!(
                "the time {} is before that of an earlier record; `sort` by the time first",
                shown(&shown_time)
            )));
        }
        let added = calls.iter().zip(&mut *tallies).zip(&terms);
        let grown: usize =
            added.map(|((call, tally), term)| call.add(tally, term, &record.origin)).sum();
        if let Span::All = self.span {
            all.bytes += grown;
        } else {
            all.bytes += weight(&terms);
            members.push_back((now, terms, record.origin.clone()));
        }
        let mut stale = Vec::new();
        while let Some((time, ..)) = members.front()
            && match self.span {
                Span::Records(count) => members.len() as u64 > count,
                Span::Nanoseconds(length) => *time <= now - length,
                Span::All => false,
            }
            && let Some((_, terms, _)) = members.pop_front()
        {
            all.bytes -= weight(&terms);
            stale.extend(
                (0..calls.len()).filter(|at| !Call::remove(&mut tallies[*at], &terms[*at])),
            );
        }
        stale.sort_unstable();
        stale.dedup();
        for at in stale {
            tallies[at] = calls[at].tally();
            for (_, terms, origin) in &*members {
                calls[at].add(&mut tallies[at], &terms[at], origin);
            }
        }
        self.totals.fill(tallies, &mut record.value)
    }

    /// Saves each key. After it come its tallies if no record ever leaves a window, and otherwise
    /// the time, the origin and the terms of each record in it.
    pub(crate) fn save(&self, all: &Windows, out: &mut Vec<Value>) {
        out.push(entry([("kind", "window".into()), ("windows", all.windows.len().into())]));
        for (key, Window { members, tallies }) in all.windows.iter().enumerate() {
            out.push(all.keys.save(key));
            if let Span::All = self.span {
                tallies.iter().for_each(|tally| tally.save(out));
                continue;
            }
            out.push(entry([("records", members.len().into())]));
            for (time, terms, origin) in members {
                let mut member = Object::from_iter([("timestamp_ns", time.to_string().into())]);
                origin.save(&mut member);
                out.push(member.into());
                out.extend(terms.iter().map(|term| term.save(&Origin::default())));
            }
        }
    }

    pub(crate) fn restore(&self, saved: &mut Saved) -> Result<Windows, Failure> {
        let (calls, mut all) = (&self.totals.calls, self.start());
        for _ in 0..saved.head("window")?.count("windows")? {
            let key = all.keys.restore(saved)?;
            all.open(calls);
            let Window { members, tallies } = &mut all.windows[key];
            if let Span::All = self.span {
                for (call, tally) in calls.iter().zip(tallies) {
                    *tally = call.restore(saved, &mut all.bytes)?;
                }
                continue;
            }
            for _ in 0..saved.entry()?.count("records")? {
                let (member, mut terms) = (saved.entry()?, Vec::new());
                let origin = Origin::of(&member.0);
                for (call, tally) in calls.iter().zip(&mut *tallies) {
                    let (term, _) = call.restore_term(saved)?;
                    call.add(tally, &term, &origin);
                    terms.push(term);
                }
                all.bytes += weight(&terms);
                members.push_back((member.integer("timestamp_ns")?, terms, origin));
            }
        }
        Ok(all)
    }
}

/// About how much memory a record with these terms takes while it is in a window.
fn weight(terms: &[Term]) -> usize {
    64 + 2 * terms.iter().map(Term::bytes).sum::<usize>()
}

impl Windows {
    /// Adds the empty window of a new key.
    fn open(&mut self, calls: &[Call]) {
        let tallies = calls.iter().map(Call::tally).collect();
        self.windows.push(Window { members: VecDeque::new(), tallies });
        self.bytes += size_of::<Window>() + calls.len() * (size_of::<Tally>() + 64);
    }

    pub(crate) fn bytes(&self) -> usize {
        self.keys.bytes() + self.bytes
    }
}
