//! The transaction that holds a run's inserts into one database.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Duration;

use flowcore::{Failure, Object, Text};
use rusqlite::{Connection, OpenFlags};

use super::connection::{LOCK_PATIENCE, explain, open};
use super::values::bind;

/// How many changed pages stay in memory: 64 MiB at the usual page size. Writing more of them out
/// locks the database against readers until the commit.
const PAGES_IN_MEMORY: i32 = 16_384;
const ROLLED_BACK: &str = "SQLite has rolled the transaction back";

/// Dropping a transaction that was not committed rolls it back.
pub(super) struct Transaction {
    pub name: String,
    pub path: PathBuf,
    connection: Connection,
    /// Whether the file was made for this transaction, and has nothing committed to it.
    is_new: bool,
    /// The tables that this transaction made, in lower case. They gain columns as rows need them.
    made: HashSet<String>,
    last: Option<Shape>,
}

/// The statement for rows that have these fields, in this order.
struct Shape {
    table: String,
    fields: Vec<Text>,
    sql: String,
}

impl Transaction {
    pub(super) fn begin(name: &str, path: PathBuf) -> Result<Transaction, Failure> {
        let cannot_write = |cause| Failure::new(format!("cannot write `{name}`: {cause}"));
        let is_new = !path.exists();
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE;
        let connection = open(&path, flags).map_err(cannot_write)?;
        let begin = format!(
            "PRAGMA cache_spill = {PAGES_IN_MEMORY}; PRAGMA cache_spill = ON; BEGIN IMMEDIATE"
        );
        // With a timeout, every row would wait for a reader that keeps pages from being written.
        let begun = connection.execute_batch(&begin).and(connection.busy_timeout(Duration::ZERO));
        begun.map_err(explain).map_err(cannot_write)?;
        let (name, made) = (name.into(), HashSet::new());
        Ok(Transaction { name, path, connection, is_new, made, last: None })
    }

    /// Keeps all further changes in memory, so that the run's own queries are not locked out.
    pub(super) fn admit_readers(&self) -> Result<(), Failure> {
        let done = self.connection.execute_batch(&format!("PRAGMA cache_spill = {}", i32::MAX));
        done.map_err(|error| Failure::new(format!("in `{}`: {}", self.name, explain(error))))
    }

    /// Whether SQLite still holds the transaction. Some errors, such as a full disk, end it.
    pub(super) fn is_open(&self) -> bool {
        !self.connection.is_autocommit()
    }

    pub(super) fn insert(&mut self, table: &str, row: &Object) -> Result<(), Failure> {
        self.try_insert(table, row).map_err(|cause| {
            Failure::new(format!("cannot insert into `{table}` of `{}`: {cause}", self.name))
        })
    }

    fn try_insert(&mut self, table: &str, row: &Object) -> Result<(), String> {
        if !self.is_open() {
            return Err(ROLLED_BACK.into());
        }
        let fits = |shape: &Shape| {
            shape.table == table && shape.fields.iter().eq(row.iter().map(|(name, _)| name))
        };
        let shape = match &self.last {
            Some(shape) if fits(shape) => shape,
            _ => {
                let shape = self.prepare(table, row)?;
                self.last.insert(shape)
            }
        };
        let mut statement = self.connection.prepare_cached(&shape.sql).map_err(explain)?;
        for (index, (_, value)) in row.iter().enumerate() {
            bind(&mut statement, index + 1, value).map_err(explain)?;
        }
        statement.raw_execute().map(drop).map_err(explain)
    }

    /// Writes the statement for a row, and makes the table or the columns that it needs.
    fn prepare(&mut self, table: &str, row: &Object) -> Result<Shape, String> {
        let fields: Vec<Text> = row.iter().map(|(name, _)| name.clone()).collect();
        let mut seen = HashSet::new();
        if let Some(name) = fields.iter().find(|name| !seen.insert(name.to_ascii_lowercase())) {
            return Err(format!("the field `{name}` differs from another only in case"));
        }
        let target = quote(table)?;
        let columns = fields.iter().map(|name| quote(name)).collect::<Result<Vec<_>, _>>()?;
        let sql = if fields.is_empty() {
            format!("INSERT INTO {target} DEFAULT VALUES")
        } else {
            let marks = vec!["?"; fields.len()].join(",");
            format!("INSERT INTO {target}({}) VALUES({marks})", columns.join(","))
        };
        if self.connection.prepare_cached(&sql).is_err() {
            self.make_columns(table, &fields)?;
        }
        Ok(Shape { table: table.into(), fields, sql })
    }

    /// The columns have no declared type, so that SQLite converts no value.
    fn make_columns(&mut self, table: &str, fields: &[Text]) -> Result<(), String> {
        let list = || {
            let sql = "SELECT lower(name) FROM pragma_table_info(?)";
            self.connection.prepare_cached(sql)?.query_map([table], |row| row.get(0))?.collect()
        };
        let present: rusqlite::Result<HashSet<String>> = list();
        let present = present.map_err(explain)?;
        let missing = fields.iter().filter(|name| !present.contains(&name.to_ascii_lowercase()));
        let missing = missing.map(|name| quote(name)).collect::<Result<Vec<_>, _>>()?;
        let (target, key) = (quote(table)?, table.to_ascii_lowercase());
        let execute = |sql: String| self.connection.execute_batch(&sql).map_err(explain);
        if present.is_empty() {
            if missing.is_empty() {
                return Err(
                    "there is no such table, and the row has no field to make it from".into()
                );
            }
            execute(format!("CREATE TABLE {target}({})", missing.join(", ")))?;
            self.made.insert(key);
        } else if self.made.contains(&key) {
            missing.iter().try_for_each(|it| execute(format!("ALTER TABLE {target} ADD {it}")))?;
        }
        Ok(())
    }

    /// Records that a durable run has its rows here. Returns false if it has committed them before.
    pub(super) fn claim(&self, run: &str) -> Result<bool, String> {
        let made =
            self.connection.execute_batch("CREATE TABLE IF NOT EXISTS _flow_runs(id UNIQUE)");
        let add = |()| self.connection.execute("INSERT OR IGNORE INTO _flow_runs VALUES(?)", [run]);
        let failure = |error| format!("cannot write `{}`: {}", self.name, explain(error));
        Ok(made.and_then(add).map_err(failure)? == 1)
    }

    pub(super) fn commit(&mut self) -> Result<(), String> {
        if !self.is_open() {
            return Err(ROLLED_BACK.into());
        }
        self.connection.busy_timeout(LOCK_PATIENCE).map_err(explain)?;
        self.connection.execute_batch("COMMIT").map_err(explain)?;
        self.is_new = false;
        Ok(())
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        // If this fails, the journal undoes the changes when the database is next opened.
        self.connection.execute_batch("ROLLBACK").ok();
        if self.is_new && self.path.metadata().is_ok_and(|metadata| metadata.len() == 0) {
            std::fs::remove_file(&self.path).ok();
        }
    }
}

fn quote(name: &str) -> Result<String, String> {
    if name.contains('\0') {
        return Err(format!("the name {name:?} has a NUL in it"));
    }
    Ok(format!("\"{}\"", name.replace('"', "\"\"")))
}
