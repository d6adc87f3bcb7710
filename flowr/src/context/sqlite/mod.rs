//! `sqlite/query` and `sqlite/insert`.
//!
//! The inserts into a database share one transaction, which lasts as long as the run. Each query
//! has a connection of its own, so it sees the database without those inserts.

mod connection;
mod insert;
mod query;
mod values;

use std::collections::HashSet;
use std::path::PathBuf;

use flowcore::{Failure, Value};

use super::input::string_input;
use super::row_stream::Producer;
use super::scope::Scope;
use super::sink::WriteError;
use crate::snapshot::{Log, unpack};
use insert::Transaction;
use query::Query;

/// The databases that a run has used.
#[derive(Default)]
pub(super) struct Databases {
    transactions: Vec<Transaction>,
    /// The name that the last row was inserted under, and the index of its transaction.
    last: Option<(String, usize)>,
    queried: HashSet<PathBuf>,
    pub deferred: Option<Deferred>,
}

/// The inserts of a durable run. It must hold no lock while it waits, so its transactions only
/// check the rows, and all of them are inserted again at its end.
#[derive(Default)]
pub(super) struct Deferred {
    pub run: String,
    /// The inputs of every insert, and how many of those bytes are stored.
    pub rows: Log,
    pub saved_bytes: usize,
}

impl Databases {
    pub(super) fn query(&mut self, scope: &Scope, inputs: &[Value]) -> Result<Producer, Failure> {
        let name = string_input(&inputs[0], "database")?;
        let path = scope.readable(name)?;
        let transaction = self.transactions.iter().find(|it| it.path == path);
        if self.queried.insert(path.clone()) {
            transaction.map_or(Ok(()), Transaction::admit_readers)?;
        }
        let query = Query {
            name: name.into(),
            path,
            may_recover: scope.writable(name).is_ok(),
            has_inserts: transaction.is_some(),
            sql: string_input(&inputs[1], "query")?.into(),
            params: inputs[2].clone(),
        };
        Ok(Box::new(move |rows| query.run(rows)))
    }

    /// Inserts one row. The inner error fails the job. The outer one fails the run, because earlier
    /// rows were lost with it.
    pub(super) fn insert(
        &mut self,
        scope: &Scope,
        inputs: &[Value],
    ) -> Result<Result<(), Failure>, WriteError> {
        let Some(row) = inputs[2].as_object() else { return Ok(Ok(())) };
        let transaction = match self.transaction(scope, &inputs[0]) {
            Ok(transaction) => transaction,
            Err(cause) => return Ok(Err(cause)),
        };
        match string_input(&inputs[1], "table").and_then(|table| transaction.insert(table, row)) {
            Err(cause) if !transaction.is_open() => Err(WriteError::Failed(cause.to_string())),
            Err(cause) => Ok(Err(cause)),
            Ok(()) => {
                self.deferred.iter_mut().for_each(|deferred| deferred.rows.extend(inputs));
                Ok(Ok(()))
            }
        }
    }

    /// Rolls back the transactions of a durable run.
    pub(super) fn release_locks(&mut self) {
        (self.last, self.transactions) = (None, Vec::new());
    }

    /// Inserts the rows of a durable run, into each database that does not yet have them.
    pub(super) fn insert_deferred(&mut self, scope: &Scope) -> Result<(), String> {
        let Some(Deferred { run, mut rows, .. }) = self.deferred.take() else { return Ok(()) };
        self.release_locks();
        let mut is_new = Vec::new();
        for inputs in unpack(&rows.take())?.chunks_exact(3) {
            self.transaction(scope, &inputs[0]).map_err(|cause| cause.to_string())?;
            let &(_, index) = self.last.as_ref().expect("a transaction has just been found");
            if index == is_new.len() {
                is_new.push(self.transactions[index].claim(&run)?);
            }
            if is_new[index] {
                match self.insert(scope, inputs) {
                    Ok(Err(cause)) => return Err(cause.to_string()),
                    Err(WriteError::Failed(cause)) => return Err(cause),
                    _ => {}
                }
            }
        }
        Ok(())
    }

    fn transaction(&mut self, scope: &Scope, name: &Value) -> Result<&mut Transaction, Failure> {
        let name = string_input(name, "database")?;
        if let Some((_, index)) = self.last.as_ref().filter(|(last, _)| last == name) {
            return Ok(&mut self.transactions[*index]);
        }
        let path = scope.writable(name)?;
        let known = self.transactions.iter().position(|it| it.path == path);
        let index = known.unwrap_or(self.transactions.len());
        if known.is_none() {
            let transaction = Transaction::begin(name, path)?;
            if self.queried.contains(&transaction.path) {
                transaction.admit_readers()?;
            }
            self.transactions.push(transaction);
        }
        self.last = Some((name.into(), index));
        Ok(&mut self.transactions[index])
    }

    /// Commits every transaction if the run has succeeded. Otherwise, and after a commit that
    /// fails, it rolls them back and says so.
    pub(super) fn finish(&mut self, has_succeeded: bool) -> Result<(), WriteError> {
        self.last = None;
        let mut messages = Vec::new();
        for mut transaction in self.transactions.drain(..) {
            let outcome = match has_succeeded && messages.is_empty() {
                true => transaction.commit(),
                false => Err("the run did not reach a successful end".into()),
            };
            let name = &transaction.name;
            let told = |cause| format!("nothing was inserted into `{name}`: {cause}");
            messages.extend(outcome.err().map(told));
        }
        if messages.is_empty() { Ok(()) } else { Err(WriteError::Failed(messages.join("\n"))) }
    }
}
