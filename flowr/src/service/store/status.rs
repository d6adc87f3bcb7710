//! The status of a run.

use rusqlite::types::{Assign, FromSql, FromSqlError, FromSqlResult, ToSql, ValueRef};
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(in crate::service) enum Status {
    Queued,
    Running,
    Waiting,
    Paused,
    Done,
    Failed,
    Cancelled,
}

use Status::{Cancelled, Done, Failed, Paused, Queued, Running, Waiting};

impl Status {
    pub(in crate::service) const ALL: [Status; 7] =
        [Queued, Running, Waiting, Paused, Done, Failed, Cancelled];

    pub(in crate::service) fn name(self) -> &'static str {
        ["queued", "running", "waiting", "paused", "done", "failed", "cancelled"][self as usize]
    }

    pub(in crate::service) fn parse(name: &str) -> Option<Status> {
        Status::ALL.into_iter().find(|status| status.name() == name)
    }

    pub(in crate::service) fn is_final(self) -> bool {
        matches!(self, Done | Failed | Cancelled)
    }
}

impl ToSql for Status {
    fn to_sql(&self, to: Assign) -> rusqlite::Result<()> {
        self.name().to_sql(to)
    }
}

impl FromSql for Status {
    fn column_result(value: ValueRef) -> FromSqlResult<Status> {
        Status::parse(value.as_str()?).ok_or(FromSqlError::InvalidType)
    }
}
