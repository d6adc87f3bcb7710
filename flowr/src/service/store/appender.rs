//! Appends to the files of runs exactly once: the bytes and their place are stored first.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;

use crossbeam_channel::Sender;
use rusqlite::params;

use super::db::{Db, Result, tuple};
use super::state::State;
use crate::appends;

pub(super) struct Append {
    number: i64,
    path: PathBuf,
    offset: u64,
    bytes: Vec<u8>,
    /// The runs that wait for it go on when these are dropped.
    _waiting: Vec<Sender<()>>,
}

#[derive(Default)]
pub(super) struct Appender {
    /// What is stored but not yet in its file, oldest first.
    backlog: Vec<Append>,
    /// The rows of what is in its file, which the next group removes.
    written: Vec<i64>,
    is_stuck: bool,
}

impl Appender {
    pub(super) fn load(db: &Db) -> Result<Appender> {
        let sql = "SELECT number, path, start, bytes FROM appends ORDER BY number";
        let rows = db.rows::<(i64, Vec<u8>, i64, Vec<u8>)>(sql, [], tuple)?;
        let backlog = rows.into_iter().map(|(number, path, offset, bytes)| {
            let path = OsString::from_vec(path).into();
            Append { number, path, offset: offset as u64, bytes, _waiting: Vec::new() }
        });
        Ok(Appender { backlog: backlog.collect(), ..Appender::default() })
    }

    /// Gives the appends of the open group their places, as the last of its writes.
    pub(super) fn record(&self, state: &mut State) -> Result<Vec<Append>> {
        for number in &self.written {
            state.db.execute("DELETE FROM appends WHERE number = ?", [number])?;
        }
        let mut recorded = Vec::new();
        for (path, (bytes, waiting)) in std::mem::take(&mut state.group.appends) {
            let offset = match self.backlog.iter().rfind(|earlier| earlier.path == path) {
                Some(earlier) => earlier.offset + earlier.bytes.len() as u64,
                // If the file cannot be seen, `write` says so.
                None => appends::offset_for(&path).unwrap_or(0),
            };
            let sql = "INSERT INTO appends (path, start, bytes) VALUES (?, ?, ?)";
            state.db.execute(sql, params![path.as_os_str().as_bytes(), offset as i64, bytes])?;
            let number = state.db.0.last_insert_rowid();
            recorded.push(Append { number, path, offset, bytes, _waiting: waiting });
        }
        Ok(recorded)
    }

    /// Notes that the group which `record` has added to is on disk.
    pub(super) fn accept(&mut self, recorded: Vec<Append>) {
        self.written.clear();
        self.backlog.extend(recorded);
    }

    /// Writes the backlog. What a file refuses stays, with all that is to follow it there.
    pub(super) fn write(&mut self) {
        let mut refusing = BTreeSet::new();
        self.backlog.retain(|Append { number, path, offset, bytes, .. }| {
            if refusing.contains(path) {
                return true;
            }
            let Err(error) = appends::finish(path, *offset, bytes) else {
                self.written.push(*number);
                return false;
            };
            if !self.is_stuck {
                log::warn!("cannot append to {}, so its runs wait: {error}", path.display());
            }
            refusing.insert(path.clone())
        });
        self.is_stuck = !self.backlog.is_empty();
    }

    pub(super) fn is_stuck(&self) -> bool {
        self.is_stuck
    }

    pub(super) fn has_rows_to_remove(&self) -> bool {
        !self.written.is_empty()
    }
}
