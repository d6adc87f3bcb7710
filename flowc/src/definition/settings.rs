//! The keys of a process that everything inside it inherits.
//!
//! A new one is a field of `Settings`, a name in `KEYS`, and a line in `inherit` and `settings`.

use std::ops::RangeInclusive;

use flowcore::Value;
use flowcore::limits::PARALLEL_CALLS;
use flowcore::manifest::{CallSettings, OnError, Rate, Retry, Settings};
use flowcore::units::{parse_duration, parse_size};

use super::reader::{Reader, Table};
use crate::diagnostic::Diagnostic;
use crate::syntax::Node;

pub(super) const KEYS: &[&str] =
    &["timeout", "memory", "on_error", "retry", "max_parallel", "delay", "rate", "at_most_once"];
pub(super) const RETRY: &[&str] = &["max", "initial_delay", "max_delay", "multiplier", "jitter"];
pub(super) const CALL: &[&str] = &["parallel", "timeout", "retry"];
pub(super) const ON_ERROR: &[(&str, OnError)] = &[("stop", OnError::Stop), ("skip", OnError::Skip)];

/// Combines a process's `own` settings with the `outer` ones that it inherits.
pub(crate) fn inherit(own: &Settings, outer: &Settings) -> Settings {
    Settings {
        timeout_micros: own.timeout_micros.or(outer.timeout_micros),
        memory_bytes: own.memory_bytes.or(outer.memory_bytes),
        on_error: own.on_error.or(outer.on_error),
        retry: own.retry.or(outer.retry),
        max_parallel: own.max_parallel.or(outer.max_parallel),
        delay_micros: own.delay_micros.or(outer.delay_micros),
        rate: own.rate.or(outer.rate),
        at_most_once: own.at_most_once.or(outer.at_most_once),
    }
}

pub(super) fn micros(text: &str) -> Result<u64, String> {
    parse_duration(text).map(|time| time.as_micros() as u64)
}

fn rate(text: &str) -> Option<Rate> {
    let (jobs, period) = text.split_once('/')?;
    let period_micros = micros(period).or_else(|_| micros(&format!("1{period}"))).ok()?;
    let jobs = jobs.trim().parse().ok()?;
    (jobs > 0 && period_micros > 0).then_some(Rate { jobs, period_micros })
}

impl Reader<'_> {
    pub(super) fn settings(&mut self, process: &Table) -> Settings {
        Settings {
            timeout_micros: self.limit(process, "timeout", micros),
            memory_bytes: self.limit(process, "memory", parse_size),
            on_error: self.word(process, "on_error", ON_ERROR),
            retry: process.get("retry").map(|node| self.retry(node)),
            max_parallel: self.count(process, "max_parallel", 1),
            delay_micros: self.quantity(process, "delay", micros),
            at_most_once: process.get("at_most_once").map(|node| self.flag(node)),
            rate: self.field(process, "rate", |node| {
                node.text().and_then(rate).ok_or_else(|| {
                    "`rate` must be a whole number of jobs in a time, such as \"10/s\", \"100/min\" \
                     or \"1/5s\""
                        .into()
                })
            }),
        }
    }

    /// Reads the `call` table, which is the one setting that nothing inside inherits.
    pub(super) fn call(&mut self, node: &Node) -> CallSettings {
        let table = self.table(node, "`call`", CALL);
        let parallel = self.field(&table, "parallel", |node| {
            let calls = node.scalar().and_then(Value::as_u64).and_then(|n| u32::try_from(n).ok());
            let cause = || format!("`parallel` must be a whole number from 1 to {PARALLEL_CALLS}");
            calls.filter(|calls| (1..=PARALLEL_CALLS).contains(calls)).ok_or_else(cause)
        });
        CallSettings {
            parallel,
            timeout_micros: self.limit(&table, "timeout", micros),
            retry: table.get("retry").map(|node| self.retry(node)),
        }
    }

    fn retry(&mut self, node: &Node) -> Retry {
        let (table, usual) = (self.table(node, "`retry`", RETRY), Retry::default());
        let initial = self.quantity(&table, "initial_delay", micros);
        let longest = self.quantity(&table, "max_delay", micros);
        if let Some(node) =
            table.get("max_delay").filter(|_| longest.is_some() && longest < initial)
        {
            let message = "`max_delay` is shorter than `initial_delay`";
            self.diagnostics.report(Diagnostic::error(node.span, message));
        }
        let multiplier = self.number(&table, "multiplier", 1.0..=f64::MAX, "of at least 1");
        Retry {
            max: self.count(&table, "max", 0).unwrap_or(usual.max),
            // A default gives way to the delay that is written.
            initial_delay_micros: initial
                .unwrap_or(usual.initial_delay_micros.min(longest.unwrap_or(u64::MAX))),
            max_delay_micros: longest.unwrap_or(usual.max_delay_micros.max(initial.unwrap_or(0))),
            multiplier: multiplier.unwrap_or(usual.multiplier),
            jitter: self.number(&table, "jitter", 0.0..=1.0, "from 0 to 1").unwrap_or(usual.jitter),
        }
    }

    pub(super) fn count(&mut self, table: &Table, key: &str, least: u32) -> Option<u32> {
        self.field(table, key, |node| {
            let count = node.scalar().and_then(Value::as_u64).and_then(|n| u32::try_from(n).ok());
            let cause = || format!("`{key}` must be a whole number from {least} to {}", u32::MAX);
            count.filter(|count| *count >= least).ok_or_else(cause)
        })
    }

    fn number(
        &mut self,
        table: &Table,
        key: &str,
        range: RangeInclusive<f64>,
        range_in_words: &str,
    ) -> Option<f64> {
        self.field(table, key, |node| {
            let number = node.scalar().and_then(Value::as_f64).filter(|n| range.contains(n));
            number.ok_or_else(|| format!("`{key}` must be a number {range_in_words}"))
        })
    }

    /// Reads a quantity that must be more than zero.
    fn limit(&mut self, table: &Table, key: &str, parse: Parse) -> Option<u64> {
        self.field(table, key, |node| match amount(node, key, parse)? {
            0 => Err(format!("`{key}` must be more than zero")),
            amount => Ok(amount),
        })
    }

    pub(super) fn quantity(&mut self, table: &Table, key: &str, parse: Parse) -> Option<u64> {
        self.field(table, key, |node| amount(node, key, parse))
    }

    fn field<T>(
        &mut self,
        table: &Table,
        key: &str,
        read: impl FnOnce(&Node) -> Result<T, String>,
    ) -> Option<T> {
        let node = table.get(key)?;
        self.diagnostics.accept(read(node).map_err(|cause| Diagnostic::error(node.span, cause)))
    }
}

type Parse = fn(&str) -> Result<u64, String>;

/// Reads a size or a duration, which is written with its unit.
fn amount(node: &Node, key: &str, parse: Parse) -> Result<u64, String> {
    match (node.text(), node.scalar()) {
        (Some(text), _) => parse(text),
        (None, Some(number)) => parse(&number.to_string()),
        (None, None) => Err(format!("`{key}` must be a string")),
    }
}
