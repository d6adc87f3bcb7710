//! Runs one query, on the thread of its stream.

use std::collections::HashSet;
use std::path::PathBuf;

use flowcore::{Failure, Object, Text, Value};
use rusqlite::config::DbConfig;
use rusqlite::hooks::{AuthAction, AuthContext, Authorization};
use rusqlite::{Connection, Error, ErrorCode, OpenFlags, Row, Statement};

use super::connection::{explain, open};
use super::values;
use crate::context::row_stream::RowSender;

/// How many of SQLite's instructions run between two checks that the rows are still wanted.
const STEPS_PER_CHECK: i32 = 10_000;
/// These pragmas act on the whole process, and do so as soon as they are compiled.
const GLOBAL_PRAGMAS: [&str; 4] =
    ["temp_store_directory", "data_store_directory", "hard_heap_limit", "soft_heap_limit"];
const ONLY_READS: &str = "a query may only read rows, and only from its own database";

pub(super) struct Query {
    pub name: String,
    pub path: PathBuf,
    /// Whether the file may be written, which undoing the journal of a killed writer needs.
    pub may_recover: bool,
    /// Whether this run has inserted into the database.
    pub has_inserts: bool,
    pub sql: String,
    pub params: Value,
}

impl Query {
    pub(super) fn run(&self, sender: &RowSender) -> Result<(), Failure> {
        self.send_rows(sender)
            .map_err(|cause| Failure::new(format!("cannot query `{}`: {cause}", self.name)))
    }

    fn send_rows(&self, sender: &RowSender) -> Result<(), String> {
        let flags = match self.may_recover {
            true => OpenFlags::SQLITE_OPEN_READ_WRITE,
            false => OpenFlags::SQLITE_OPEN_READ_ONLY,
        };
        let mut connection = open(&self.path, flags)?;
        restrict(&mut connection, sender.clone()).map_err(|error| self.explain(error))?;
        if self.sql.contains('\0') {
            return Err("`query` has a NUL in it".into());
        }
        let mut statement = connection.prepare(&self.sql).map_err(|error| self.explain(error))?;
        if statement.column_count() == 0 || !statement.readonly() {
            return Err(ONLY_READS.into());
        }
        let columns: Vec<Text> = statement.column_names().map(Text::from).collect();
        let mut seen = HashSet::new();
        if let Some(name) = columns.iter().find(|name| !seen.insert(&***name)) {
            return Err(format!("two columns are called `{name}`; rename one with `AS`"));
        }
        bind_all(&mut statement, &self.params)?;
        let (mut rows, mut number) = (statement.raw_query(), 0u64);
        while let Some(row) = rows.next().map_err(|error| self.explain(error))? {
            number += 1;
            let row = object_of(row, &columns).map_err(|cause| {
                Failure::new(format!("in row {number} from `{}`, {cause}", self.name))
            });
            sender.send(row).map_err(|cause| cause.to_string())?;
        }
        Ok(())
    }

    fn explain(&self, error: Error) -> String {
        match error.sqlite_error_code() {
            Some(ErrorCode::AuthorizationForStatementDenied) => ONLY_READS.into(),
            _ if self.has_inserts => format!(
                "{} (this run's inserts are committed only when it ends, and may lock the \
                 database until then)",
                explain(error)
            ),
            _ => explain(error),
        }
    }
}

fn restrict(connection: &mut Connection, sender: RowSender) -> rusqlite::Result<()> {
    connection.execute_batch("PRAGMA query_only = ON")?;
    // Otherwise a misspelled "name" is taken for a string, and gives wrong rows.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DML, false)?;
    connection.progress_handler(STEPS_PER_CHECK, Some(move || sender.check_wanted().is_err()))?;
    connection.authorizer(Some(|context: AuthContext<'_>| match context.action {
        AuthAction::Attach { .. } => Authorization::Deny,
        AuthAction::Pragma { pragma_name, .. }
            if GLOBAL_PRAGMAS.iter().any(|name| name.eq_ignore_ascii_case(pragma_name)) =>
        {
            Authorization::Deny
        }
        _ => Authorization::Allow,
    }))
}

/// Binds every parameter. SQLite would take one that is left out for null.
fn bind_all(statement: &mut Statement, params: &Value) -> Result<(), String> {
    let count = statement.parameter_count();
    let listed = params.as_array().map_or(&[][..], |values| values);
    if params.as_object().is_none() && listed.len() != count {
        return Err(format!("`params` has {} values, and the query takes {count}", listed.len()));
    }
    for index in 1..=count {
        let value = match (params.as_object(), statement.parameter_name(index)) {
            (None, _) => &listed[index - 1],
            (Some(fields), Some(name)) => fields
                .get(&name[1..])
                .ok_or_else(|| format!("`params` has no field for `{name}`"))?,
            (Some(_), None) => return Err("a query with `?` needs `params` as an array".into()),
        };
        values::bind(statement, index, value).map_err(explain)?;
    }
    Ok(())
}

fn object_of(row: &Row, columns: &[Text]) -> Result<Value, String> {
    let fields = columns.iter().enumerate().map(|(index, name)| {
        let value = values::read(row.get_ref(index).map_err(explain)?);
        Ok((name.clone(), value.map_err(|cause| format!("`{name}` {cause}"))?))
    });
    fields.collect::<Result<Object, String>>().map(Value::from)
}
