//! The keys of a process that everything inside it inherits.
//!
//! A new one is a field of `Settings`, a name in `KEYS`, and a line in each function here.

use flowcore::manifest::Settings;
use flowcore::units::{parse_duration, parse_size};

use super::reader::{Reader, Table};
use crate::diagnostic::Diagnostic;

pub(super) const KEYS: &[&str] = &["timeout", "memory"];

/// What holds inside a process that sets `own` and lies where `outer` holds.
pub(crate) fn inherit(own: &Settings, outer: &Settings) -> Settings {
    Settings {
        timeout_micros: own.timeout_micros.or(outer.timeout_micros),
        memory_bytes: own.memory_bytes.or(outer.memory_bytes),
        ..Settings::default()
    }
}

impl Reader<'_> {
    pub(super) fn settings(&mut self, process: &Table) -> Settings {
        let micros = |text: &str| parse_duration(text).map(|time| time.as_micros() as u64);
        Settings {
            timeout_micros: self.quantity(process, "timeout", micros),
            memory_bytes: self.quantity(process, "memory", parse_size),
            ..Settings::default()
        }
    }

    /// A positive amount, written with its unit.
    fn quantity(
        &mut self,
        table: &Table,
        key: &str,
        parse: impl Fn(&str) -> Result<u64, String>,
    ) -> Option<u64> {
        let node = table.get(key)?;
        let amount = match (node.text(), node.scalar()) {
            (Some(text), _) => parse(text),
            (None, Some(number)) => parse(&number.to_string()),
            (None, None) => Err(format!("`{key}` must be a string")),
        };
        let amount = amount.and_then(|amount| match amount {
            0 => Err(format!("`{key}` must be more than zero")),
            _ => Ok(amount),
        });
        self.diagnostics.accept(amount.map_err(|cause| Diagnostic::error(node.span, cause)))
    }
}
