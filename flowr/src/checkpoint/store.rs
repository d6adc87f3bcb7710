//! The SQLite file that holds one run of the command line.

use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use ring::rand::{SystemRandom, generate};
use rusqlite::{Connection, OptionalExtension, params};

use super::printing::{PrintError, Printer};
use crate::appends;
use crate::disk::private_file;
use crate::journal::{Commit, Journal, Outcome, PartChange, Reply, RequestId, Saved};

pub(super) const FILE_NAME: &str = "run.sqlite";
/// The format version that this release writes, and the newest that it reads.
const FORMAT: u32 = 1;
/// How much of the output that has gone to a pipe or a terminal is kept.
const KEPT_BYTES: i64 = 64 << 20;

/// `kept` is how many bytes of output the snapshot accounts for. A failed run may have given more.
const SCHEMA: &str = "
    CREATE TABLE run(id TEXT, command TEXT, status TEXT, snapshot BLOB, kept INTEGER);
    CREATE TABLE parts(position INTEGER PRIMARY KEY, name TEXT, bytes BLOB);
    CREATE INDEX parts_by_name ON parts(name);
    CREATE TABLE output(start INTEGER PRIMARY KEY, bytes BLOB);
    CREATE TABLE appends(path BLOB, start INTEGER, bytes BLOB);";

pub(super) struct Store {
    connection: Connection,
    printer: Printer,
    /// How the slice has ended, once it has.
    pub outcome: Option<Outcome>,
    /// Whether standard output is a pipe that has been closed, as `head` closes it.
    pub has_lost_its_reader: bool,
}

pub(super) struct State {
    pub id: String,
    pub command: String,
    pub is_done: bool,
    pub is_failed: bool,
}

fn said(error: impl std::fmt::Display) -> String {
    error.to_string()
}

impl Store {
    pub(super) fn open(folder: &Path) -> Result<Store, String> {
        let path = folder.join(FILE_NAME);
        private_file().open(&path).map_err(said)?;
        let connection = Connection::open(path).map_err(said)?;
        let set_up = "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; \
                      PRAGMA synchronous = FULL";
        connection.execute_batch(set_up).map_err(said)?;
        match connection.query_row("PRAGMA user_version", [], |row| row.get(0)).map_err(said)? {
            0 => connection
                .execute_batch(&format!("BEGIN; {SCHEMA} PRAGMA user_version = {FORMAT}; COMMIT"))
                .map_err(said)?,
            FORMAT => {}
            newer => {
                return Err(format!("its format is {newer}, and this flowr reads up to {FORMAT}"));
            }
        }
        let printer = Printer::open(folder).map_err(said)?;
        Ok(Store { connection, printer, outcome: None, has_lost_its_reader: false })
    }

    pub(super) fn state(&self) -> Result<Option<State>, String> {
        let sql = "SELECT id, command, status = 'done', status = 'failed' FROM run";
        let state = self.connection.query_row(sql, [], |row| {
            let (id, command) = (row.get(0)?, row.get(1)?);
            Ok(State { id, command, is_done: row.get(2)?, is_failed: row.get(3)? })
        });
        state.optional().map_err(said)
    }

    pub(super) fn begin(&mut self, command: &str) -> Result<State, String> {
        let random = generate(&SystemRandom::new()).map_err(|_| "there are no random bytes")?;
        let id = format!("{:032x}", u128::from_le_bytes(random.expose()));
        let sql = "INSERT INTO run VALUES(?, ?, 'running', NULL, 0)";
        self.connection.execute(sql, [&id, command]).map_err(said)?;
        Ok(State { id, command: command.into(), is_done: false, is_failed: false })
    }

    pub(super) fn saved(&self) -> Result<Option<Saved>, String> {
        let read = || -> rusqlite::Result<_> {
            let snapshot: Option<Vec<u8>> =
                self.connection.query_row("SELECT snapshot FROM run", [], |row| row.get(0))?;
            let Some(snapshot) = snapshot else { return Ok(None) };
            let mut saved = Saved { snapshot, ..Saved::default() };
            let mut parts =
                self.connection.prepare("SELECT name, bytes FROM parts ORDER BY position")?;
            for part in parts.query_map([], |row| Ok((row.get(0)?, row.get::<_, Vec<u8>>(1)?)))? {
                let (name, mut bytes) = part?;
                saved.parts.entry(name).or_default().append(&mut bytes);
            }
            Ok(Some(saved))
        };
        read().map_err(said)
    }

    /// Appends and prints whatever has been committed and has not yet gone out.
    pub(super) fn catch_up(&mut self) -> Result<(), String> {
        let mut appends = self.connection.prepare_cached("SELECT * FROM appends").map_err(said)?;
        let appends = appends.query_map([], |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)));
        for append in appends.map_err(said)? {
            let (path, start, bytes): (Vec<u8>, i64, Vec<u8>) = append.map_err(said)?;
            let path = PathBuf::from(OsString::from_vec(path));
            let failure = |error| format!("cannot write `{}`: {error}", path.display());
            appends::finish(&path, start as u64, &bytes).map_err(failure)?;
        }
        let sql = "SELECT start, bytes FROM output WHERE start >= \
                   (SELECT ifnull(max(start), 0) FROM output WHERE start <= ?) ORDER BY start";
        let mut output = self.connection.prepare_cached(sql).map_err(said)?;
        let first = [self.printer.first_needed() as i64];
        for text in output.query_map(first, |row| Ok((row.get(0)?, row.get(1)?))).map_err(said)? {
            let (start, bytes): (i64, Vec<u8>) = text.map_err(said)?;
            self.printer.print(start as u64, &bytes).map_err(|error| {
                self.has_lost_its_reader = matches!(error, PrintError::Closed);
                said(error)
            })?;
        }
        Ok(())
    }

    fn store(&mut self, commit: &Commit, offsets: &[u64]) -> rusqlite::Result<()> {
        let transaction = self.connection.transaction()?;
        let execute = |sql, values: &[&dyn rusqlite::ToSql]| {
            transaction.prepare_cached(sql)?.execute(values).map(drop)
        };
        for (name, change) in &commit.parts {
            if !matches!(change, PartChange::Append(_)) {
                execute("DELETE FROM parts WHERE name = ?", params![name])?;
            }
            if let PartChange::Append(bytes) | PartChange::Replace(bytes) = change {
                execute("INSERT INTO parts VALUES(NULL, ?, ?)", params![name, bytes])?;
            }
        }
        execute("DELETE FROM appends", params![])?;
        for ((path, bytes), start) in commit.appends.iter().zip(offsets) {
            let path = path.as_os_str().as_bytes();
            execute("INSERT INTO appends VALUES(?, ?, ?)", params![path, *start as i64, bytes])?;
        }
        execute("DELETE FROM output WHERE start >= (SELECT kept FROM run)", params![])?;
        if !self.printer.is_to_a_file() {
            let old = self.printer.first_needed() as i64 - KEPT_BYTES;
            execute(
                "DELETE FROM output WHERE start < ?1 AND start + length(bytes) <= ?1",
                params![old],
            )?;
        }
        if !commit.text.is_empty() {
            execute("INSERT INTO output SELECT kept, ? FROM run", params![commit.text])?;
        }
        let status = match commit.outcome {
            Some(Outcome::Done) => "done",
            Some(Outcome::Failed(_)) => "failed",
            _ => "running",
        };
        execute("UPDATE run SET status = ?", params![status])?;
        if commit.snapshot.is_some() || status == "done" {
            let values = params![commit.snapshot, commit.text.len() as i64];
            execute("UPDATE run SET snapshot = ?, kept = kept + ?", values)?;
        }
        if status == "done" {
            execute("DELETE FROM parts", params![])?;
        }
        transaction.commit()
    }
}

impl Journal for Store {
    fn commit(&mut self, commit: Commit) -> Result<(), String> {
        let offsets = commit.appends.iter().map(|(path, _)| appends::offset_for(path));
        let offsets = offsets.collect::<Result<Vec<_>, _>>().map_err(said)?;
        let failure = |error| format!("cannot write the checkpoint: {error}");
        self.store(&commit, &offsets).map_err(failure)?;
        self.outcome = commit.outcome;
        let printed = self.catch_up();
        // The run goes on even if standard error cannot be written.
        std::io::stderr().write_all(commit.log.as_bytes()).ok();
        // A run that is failing must get to say so, also if nobody reads its output any more.
        if !(commit.is_failing && std::mem::take(&mut self.has_lost_its_reader)) {
            printed?;
        }
        if self.outcome.is_some() && !commit.appends.is_empty() {
            self.connection.execute_batch("DELETE FROM appends").map_err(failure)?;
        }
        Ok(())
    }

    fn take_replies(&mut self) -> Vec<(RequestId, Reply)> {
        Vec::new()
    }

    fn is_a_service(&self) -> bool {
        false
    }
}
