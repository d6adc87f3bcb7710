//! Reads the records of a file whose header is known.

use flowcore::{Projection, Value};

use super::options::Options;
use super::table::{Progress, Table};

/// Reads records one by one, in any order.
#[derive(Clone)]
pub struct CsvRows {
    pub(super) table: Table,
    pub(super) options: Options,
    pub(super) projection: Projection,
}

impl CsvRows {
    /// Reads the record at the start of `text`, which is whole lines. Returns the bytes that it
    /// took and whether there was a row, or `None` if only the `CsvReader` can read it.
    pub fn read(&mut self, text: &str, into: &mut Value) -> Option<(usize, bool)> {
        let (mut table, mut progress) = (self.table.clone(), Progress::default());
        let whole = text.split_inclusive('\n').next()?;
        let line = whole.strip_suffix('\n')?;
        table.line(line.strip_suffix('\r').unwrap_or(line), &self.options, &mut progress);
        if table.settled() != self.table.settled() {
            return None;
        }
        let Some(row) = progress.rows.pop() else { return Some((whole.len(), false)) };
        *into = self.projection.apply(&row.ok()?.0.into());
        Some((whole.len(), true))
    }
}
