//! Errors as the problems of RFC 9457.

use std::fmt::Display;

use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::json;

use crate::service::store::{Fault, Refusal};

pub(super) const MEDIA_TYPE: &str = "application/problem+json";

/// A kind of problem: its status, the end of its `type`, and its `title`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Kind(u16, &'static str, &'static str);

pub(super) const BAD_REQUEST: Kind = Kind(400, "bad-request", "The request cannot be read");
pub(super) const UNAUTHORIZED: Kind = Kind(401, "unauthorized", "The token is missing or wrong");
pub(super) const BAD_SIGNATURE: Kind =
    Kind(401, "bad-signature", "The webhook is not signed right");
pub(super) const FORBIDDEN: Kind = Kind(403, "forbidden", "The request comes from another site");
pub(super) const NOT_FOUND: Kind = Kind(404, "not-found", "There is nothing at this path");
pub(super) const NO_SUCH_FLOW: Kind = Kind(404, "no-such-flow", "There is no such flow");
const NO_SUCH_RUN: Kind = Kind(404, "no-such-run", "There is no such run");
pub(super) const WRONG_METHOD: Kind =
    Kind(405, "method-not-allowed", "The path takes other methods");
pub(super) const TIMEOUT: Kind = Kind(408, "timeout", "The body came too slowly");
const CONFLICT: Kind = Kind(409, "conflict", "The run does not allow this now");
pub(super) const TOO_LARGE: Kind = Kind(413, "too-large", "The body is too large");
pub(super) const INVALID: Kind = Kind(422, "invalid", "The submission is not valid");
const KEY_REUSED: Kind = Kind(422, "key-reused", "The idempotency key has been used");
const TOO_MANY: Kind = Kind(429, "too-many", "Too much is waiting");
pub(super) const UNAVAILABLE: Kind = Kind(503, "unavailable", "The service cannot do this now");
pub(super) const UNLOADABLE: Kind = Kind(503, "flow-unloadable", "The flow cannot be run");
const DISK_FULL: Kind = Kind(507, "disk-full", "The disk is full");

pub(super) struct Problem {
    kind: Kind,
    detail: String,
}

impl Kind {
    pub(super) fn with(self, detail: impl Display) -> Problem {
        Problem { kind: self, detail: detail.to_string() }
    }
}

pub(super) fn no_such_run(id: &str) -> Problem {
    NO_SUCH_RUN.with(format!("there is no run {id:?}, or it has been removed for its age"))
}

impl Problem {
    pub(super) fn to_json(&self) -> String {
        let Problem { kind: Kind(status, name, title), detail } = self;
        let kind = format!("urn:flow:{name}");
        format!("{}\n", json!({"type": kind, "title": title, "status": status, "detail": detail}))
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.kind.0).expect("each kind has a valid status");
        let mut response = (status, [(CONTENT_TYPE, MEDIA_TYPE)], self.to_json()).into_response();
        let advice = match self.kind {
            UNAUTHORIZED => Some((WWW_AUTHENTICATE, "Bearer")),
            TOO_MANY | UNAVAILABLE | DISK_FULL => Some((RETRY_AFTER, "1")),
            _ => None,
        };
        if let Some((name, value)) = advice {
            response.headers_mut().insert(name, HeaderValue::from_static(value));
        }
        response
    }
}

impl From<Fault> for Problem {
    fn from(fault: Fault) -> Problem {
        let kind = if fault.is_disk_full { DISK_FULL } else { UNAVAILABLE };
        kind.with(format!("the store has failed: {fault}"))
    }
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Problem {
        match refusal {
            Refusal::NoSuchRun(id) => no_such_run(&id),
            Refusal::Conflict(cause) => CONFLICT.with(cause),
            Refusal::TooMany(cause) => TOO_MANY.with(cause),
            Refusal::Invalid => INVALID.with("it is no repeat of an earlier one"),
            Refusal::KeyReused => {
                KEY_REUSED.with("the `Idempotency-Key` first came with another body")
            }
        }
    }
}
