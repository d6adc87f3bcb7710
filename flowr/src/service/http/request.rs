//! Reads the parts of a request. Whatever is not understood is refused.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::{HeaderMap, Uri};
use flowcore::Value;
use flowcore::units::{parse_duration, show_size};
use futures_util::StreamExt;
use sha2::{Digest, Sha256};

use super::problem::{BAD_REQUEST, Problem, TIMEOUT, TOO_LARGE};
use crate::service::store::{IdempotencyKey, Status};

const BODY_PATIENCE: Duration = Duration::from_secs(60);
const MAX_WAIT: Duration = Duration::from_secs(3600);
const MAX_KEY_BYTES: usize = 255;
const USUAL_PAGE: usize = 50;
const MAX_PAGE: usize = 1000;

pub(super) fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

pub(super) async fn read_body(body: Body, limit: usize) -> Result<Vec<u8>, Problem> {
    let too_large = || {
        TOO_LARGE.with(format!("the limit is {}; `--max-body` sets it", show_size(limit as u64)))
    };
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    let read = async {
        let (mut bytes, mut pieces) = (Vec::new(), body.into_data_stream());
        while let Some(piece) = pieces.next().await {
            let piece =
                piece.map_err(|it| BAD_REQUEST.with(format!("the body is broken: {it}")))?;
            if bytes.len() + piece.len() > limit {
                return Err(too_large());
            }
            bytes.extend_from_slice(&piece);
        }
        Ok(bytes)
    };
    let late = |_| TIMEOUT.with(format!("it must come within {} s", BODY_PATIENCE.as_secs()));
    tokio::time::timeout(BODY_PATIENCE, read).await.map_err(late)?
}

pub(super) fn text_of(body: &[u8]) -> Result<&str, Problem> {
    str::from_utf8(body)
        .map_err(|error| BAD_REQUEST.with(format!("the body is not UTF-8: {error}")))
}

/// Parses a body, unless it is empty.
pub(super) fn json_of(body: &[u8]) -> Result<Option<Value>, Problem> {
    let text = Some(text_of(body)?).filter(|text| !text.is_empty());
    let parsed = text.map(Value::from_json).transpose();
    parsed.map_err(|error| BAD_REQUEST.with(format!("the body is not JSON: {error}")))
}

/// Reads the header that tells a repeat of a request from a new one. It may be in quotes.
pub(super) fn idempotency_key(
    (headers, name): (&HeaderMap, &str),
    route: String,
    body: &[u8],
) -> Result<Option<IdempotencyKey>, Problem> {
    let Some(value) = headers.get(name) else { return Ok(None) };
    let text = value.to_str().unwrap_or("");
    let key = text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(text);
    if key.is_empty() || key.len() > MAX_KEY_BYTES {
        return Err(
            BAD_REQUEST.with(format!("`{name}` must be 1 to {MAX_KEY_BYTES} ASCII characters"))
        );
    }
    Ok(Some(IdempotencyKey { route, key: key.into(), fingerprint: Sha256::digest(body).to_vec() }))
}

pub(super) struct Query(Vec<(String, String)>);

impl Query {
    pub(super) fn new(uri: &Uri, known: &[&str]) -> Result<Query, Problem> {
        let mut query = Query(Vec::new());
        for (name, value) in url::form_urlencoded::parse(uri.query().unwrap_or("").as_bytes()) {
            if !known.contains(&&*name) {
                let known = if known.is_empty() { "none".into() } else { known.join(", ") };
                return Err(BAD_REQUEST
                    .with(format!("there is no parameter {name:?}; the route has {known}")));
            }
            if query.text(&name).is_some() {
                return Err(BAD_REQUEST.with(format!("the parameter `{name}` is given twice")));
            }
            query.0.push((name.into(), value.into()));
        }
        Ok(query)
    }

    pub(super) fn text(&self, name: &str) -> Option<String> {
        self.0.iter().find(|(given, _)| given == name).map(|(_, value)| value.clone())
    }

    /// Reads a parameter, if it is given. `expected` words what it must be.
    pub(super) fn parse<T>(
        &self,
        name: &str,
        expected: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, Problem> {
        let wrong =
            |text| BAD_REQUEST.with(format!("`{name}` is {text:?}, but must be {expected}"));
        self.text(name).map(|text| parse(&text).ok_or_else(|| wrong(text))).transpose()
    }

    pub(super) fn page_size(&self) -> Result<usize, Problem> {
        let parse = |text: &str| text.parse().ok().filter(|size| (1..=MAX_PAGE).contains(size));
        Ok(self.parse("limit", &format!("from 1 to {MAX_PAGE}"), parse)?.unwrap_or(USUAL_PAGE))
    }
}

/// How long a client waits for a run, and for what.
#[derive(Clone, Copy)]
pub(super) struct Wait {
    pub time: Duration,
    pub ends_when_idle: bool,
}

impl Wait {
    pub(super) fn of(uri: &Uri) -> Result<Option<Wait>, Problem> {
        let query = Query::new(uri, &["wait", "until"])?;
        let time = query.parse("wait", "a duration of up to 1h, such as 30s", |text| {
            parse_duration(text).ok().filter(|time| *time <= MAX_WAIT)
        })?;
        let until = query.parse("until", "`finished` or `waiting`", |text| {
            matches!(text, "finished" | "waiting").then_some(text == "waiting")
        })?;
        if time.is_none() && until.is_some() {
            return Err(BAD_REQUEST.with("`until` needs `wait`"));
        }
        Ok(time.map(|time| Wait { time, ends_when_idle: until == Some(true) }))
    }

    pub(super) fn ends_at(self, status: Status) -> bool {
        status.is_final()
            || self.ends_when_idle && matches!(status, Status::Waiting | Status::Paused)
    }
}
