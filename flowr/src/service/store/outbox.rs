//! The callbacks that are to be delivered.

use rusqlite::params;

use super::db::{Db, Result, tuple};
use super::state::State;
use crate::service::time::Time;

pub(in crate::service) struct Callback {
    pub number: i64,
    /// It is the same for each attempt.
    pub id: String,
    pub url: String,
    pub attempts: u32,
    pub due_at: Time,
}

impl Db {
    /// Returns the callbacks that are due first.
    pub(in crate::service) fn next_callbacks(&self, most: u32) -> Result<Vec<Callback>> {
        let sql = "SELECT number, id, url, attempts, due_at FROM callbacks
            WHERE due_at IS NOT NULL ORDER BY due_at LIMIT ?";
        self.rows(sql, [most], |row| {
            let (number, id, url, attempts, due_at) = tuple(row)?;
            Ok(Callback { number, id, url, attempts, due_at })
        })
    }

    pub(in crate::service) fn callback_body(&self, number: i64) -> Result<Option<String>> {
        self.value("SELECT body FROM callbacks WHERE number = ?", [number])
    }
}

impl State {
    /// Stores how an attempt went, and when the next is due, if there is to be one.
    pub(in crate::service) fn note_attempt(
        &mut self,
        number: i64,
        error: Option<String>,
        due_at: Option<Time>,
    ) -> Result<()> {
        let sql = "UPDATE callbacks SET attempts = attempts + 1, error = ?1, due_at = ?2,
            body = iif(?2 IS NULL, NULL, body) WHERE number = ?3";
        self.db.execute(sql, params![error, due_at, number]).map(drop)
    }
}
