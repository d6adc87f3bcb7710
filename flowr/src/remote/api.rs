//! Requests to JetStream. Each one ends with an answer or an error, whatever the server does.

use std::fmt;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_nats::{Client, HeaderMap, Message, Request};
use serde_json::{Value, json};
use tokio::time::sleep;

pub(super) type Error = Box<dyn std::error::Error + Send + Sync>;

/// How long an answer may take. It is generous, because a slow link may be busy with other messages.
const ANSWER_WITHIN: Duration = Duration::from_secs(15);
const LOOK_EVERY: Duration = Duration::from_millis(100);

/// JetStream's answer that it will not do something.
#[derive(Debug)]
pub(super) struct Refusal {
    /// A status in the style of HTTP.
    pub status: u64,
    /// JetStream's own number for the cause.
    pub code: u64,
    description: String,
}

impl Refusal {
    pub(super) fn of(error: &Error) -> Option<&Refusal> {
        error.downcast_ref()
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} (JetStream error {})", self.description.escape_debug(), self.code)
    }
}

impl std::error::Error for Refusal {}

#[derive(Clone)]
pub(super) struct Api {
    pub client: Client,
}

impl Api {
    /// Returns a count that changes whenever the client has had to connect again.
    pub(super) fn connections(&self) -> u64 {
        self.client.statistics().connects.load(Relaxed)
    }

    /// Sends a request. It fails as soon as the connection that would bring the answer is replaced.
    pub(super) async fn request(
        &self,
        subject: String,
        headers: HeaderMap,
        payload: Vec<u8>,
    ) -> Result<Message, Error> {
        let request =
            Request::new().headers(headers).payload(payload.into()).timeout(Some(ANSWER_WITHIN));
        let connections = self.connections();
        let has_reconnected = async {
            while self.connections() == connections {
                sleep(LOOK_EVERY).await;
            }
        };
        tokio::select! {
            biased;
            answer = self.client.send_request(subject, request) => Ok(answer?),
            () = has_reconnected => Err("the connection was lost".into()),
        }
    }

    /// Sends a message, and returns its sequence number once a stream has stored it.
    pub(super) async fn store(
        &self,
        subject: String,
        headers: HeaderMap,
        payload: Vec<u8>,
    ) -> Result<u64, Error> {
        let answer = parse(&self.request(subject, headers, payload).await?)?;
        Ok(answer["seq"].as_u64().ok_or("the server did not say that it stored a message")?)
    }

    /// Calls a method of JetStream's API, such as `STREAM.INFO.NAME`. A null stands for no body.
    pub(super) async fn call(&self, method: &str, body: Value) -> Result<Value, Error> {
        let body = if body.is_null() { Vec::new() } else { body.to_string().into() };
        parse(&self.request(format!("$JS.API.{method}"), HeaderMap::new(), body).await?)
    }

    /// Is like `call`, but returns `None` if the thing that is asked about does not exist.
    pub(super) async fn find(&self, method: &str, body: Value) -> Result<Option<Value>, Error> {
        match self.call(method, body).await {
            Err(error) if Refusal::of(&error).is_some_and(|it| it.status == 404) => Ok(None),
            answer => answer.map(Some),
        }
    }

    pub(super) async fn purge(&self, stream: &str, subject: &str) -> Result<(), Error> {
        self.call(&format!("STREAM.PURGE.{stream}"), json!({"filter": subject})).await.map(drop)
    }
}

fn parse(answer: &Message) -> Result<Value, Error> {
    let answer: Value = serde_json::from_slice(&answer.payload)?;
    let Some(error) = answer.get("error") else { return Ok(answer) };
    Err(Box::new(Refusal {
        status: error["code"].as_u64().unwrap_or(0),
        code: error["err_code"].as_u64().unwrap_or(0),
        description: error["description"].as_str().unwrap_or("refused").into(),
    }))
}
