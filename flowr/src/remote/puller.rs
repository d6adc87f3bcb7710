//! Takes messages from a consumer. All pulls share one subscription, so a message is never dropped
//! for arriving late.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use async_nats::jetstream::{self, Message};
use async_nats::{StatusCode, Subscriber};
use futures_util::StreamExt;
use serde_json::json;
use tokio::time::{sleep, timeout};

use super::api::{Api, Error};
use super::provision::{self, consumer_of, may_pass, nanoseconds};
use super::server::Server;
use crate::control::Control;

/// How long the server keeps a pull open.
const PULL_TIME: Duration = Duration::from_secs(1);
/// A pull is taken for lost when less than `TRICKLE_BYTES` have come in this time.
const SILENCE: Duration = Duration::from_secs(3);
const TRICKLE_BYTES: u64 = 16 << 10;
/// A pull is taken for lost after this long without a message, however busy the link is.
const MAX_WAIT: Duration = Duration::from_secs(30);
/// A cluster with no leader does not answer, so an attempt to prepare is given up after this long.
const PREPARE_WITHIN: Duration = Duration::from_secs(4);
const PAUSE: Duration = Duration::from_millis(200);
/// Room for what the server counts of a message besides its payload.
const ENVELOPE_BYTES: usize = 4096;

pub(super) struct Puller {
    api: Api,
    context: jetstream::Context,
    /// The run whose results are pulled. A worker has none, and pulls batches.
    run: Option<String>,
    replicas: u8,
    inbox: String,
    messages: Subscriber,
    /// What the consumer allows of one pull, or `None` if it must be prepared again.
    limits: Option<Limits>,
    /// The count of connections when the consumer was last prepared.
    connections: u64,
    /// The number of the latest pull, which is the end of its reply subject.
    pulls: u64,
    /// How many more messages the latest pull may bring.
    expected: usize,
}

#[derive(Clone, Copy)]
struct Limits {
    messages: u64,
    bytes: u64,
    time: Duration,
}

impl Puller {
    /// Makes whatever the server lacks. It waits out an election, for as long as `--patience`.
    pub(super) async fn start(
        api: &Api,
        server: &Server,
        run: Option<&str>,
        control: &Control,
    ) -> Result<Puller, String> {
        let inbox = api.client.new_inbox();
        let messages = api.client.subscribe(format!("{inbox}.*")).await;
        let mut puller = Puller {
            api: api.clone(),
            context: jetstream::new(api.client.clone()),
            run: run.map(String::from),
            replicas: server.replicas,
            inbox,
            messages: messages.map_err(|error| server.unusable(&error))?,
            limits: None,
            connections: 0,
            pulls: 0,
            expected: 0,
        };
        let (start, mut has_warned) = (Instant::now(), false);
        while let Err(error) = puller.prepare().await {
            let trouble = server.unusable(&error);
            if !may_pass(&error) || control.is_stopping() {
                return Err(trouble);
            } else if start.elapsed() >= server.patience {
                return Err(server.giving_up(&trouble));
            } else if !std::mem::replace(&mut has_warned, true) {
                server.warn(&trouble);
            }
            sleep(PAUSE).await;
        }
        Ok(puller)
    }

    async fn prepare(&mut self) -> Result<Limits, Error> {
        self.connections = self.api.connections();
        let prepared = async {
            provision::streams(&self.api, self.replicas).await?;
            provision::consumer(&self.api, self.run.as_deref()).await
        };
        let config =
            timeout(PREPARE_WITHIN, prepared).await.map_err(|_| "it does not answer")??;
        let limit = |name| config[name].as_u64().filter(|limit| *limit > 0).unwrap_or(u64::MAX);
        Ok(*self.limits.insert(Limits {
            messages: limit("max_batch"),
            bytes: limit("max_bytes"),
            time: Duration::from_nanos(limit("max_expires")).min(PULL_TIME),
        }))
    }

    /// Asks for up to `most` messages, which `next` then returns. A run's pull is also limited to
    /// the bytes of one message of the largest size.
    ///
    /// A worker's pull is not. A worker knows the size of its recent messages, and asks for fewer instead.
    pub(super) async fn pull(&mut self, most: usize) -> Result<(), Error> {
        let limits = match self.limits {
            Some(limits) if self.connections == self.api.connections() => limits,
            _ => {
                self.limits = None;
                sleep(PAUSE).await;
                self.prepare().await?
            }
        };
        let mut count = limits.messages.min(most as u64);
        let mut request = json!({"expires": nanoseconds(limits.time)});
        let bytes = (self.api.client.max_payload() + ENVELOPE_BYTES) as u64;
        if self.run.is_some() && bytes <= limits.bytes {
            request["max_bytes"] = bytes.into();
        } else if self.run.is_some() {
            count = 1;
        }
        request["batch"] = count.into();
        (self.pulls, self.expected) = (self.pulls + 1, count as usize);
        let (queue, name) = consumer_of(self.run.as_deref());
        let subject = format!("$JS.API.CONSUMER.MSG.NEXT.{}.{name}", queue.stream);
        let reply = format!("{}.{}", self.inbox, self.pulls);
        Ok(self.api.client.publish_with_reply(subject, reply, request.to_string().into()).await?)
    }

    /// Returns the next message, or `None` when the latest pull is over.
    pub(super) async fn next(&mut self) -> Result<Option<Message>, Error> {
        let statistics = self.api.client.statistics();
        let (start, own_reply) = (Instant::now(), format!("{}.{}", self.inbox, self.pulls));
        let (mut last_heard, mut bytes) = (start, statistics.in_bytes.load(Relaxed));
        while self.expected > 0 && self.connections == self.api.connections() {
            let Ok(message) = timeout(PAUSE, self.messages.next()).await else {
                if statistics.in_bytes.load(Relaxed) >= bytes + TRICKLE_BYTES {
                    (last_heard, bytes) = (Instant::now(), statistics.in_bytes.load(Relaxed));
                }
                if last_heard.elapsed() > SILENCE || start.elapsed() > MAX_WAIT {
                    self.limits = None;
                    break;
                }
                continue;
            };
            let message = message.ok_or("the connection is closed")?;
            let Some(status) = message.status else {
                self.expected -= 1;
                return Ok(Some(Message { message, context: self.context.clone() }));
            };
            let cause = message.description.as_deref().unwrap_or("no responders");
            if message.subject.as_str() != own_reply {
                continue;
            } else if [StatusCode::TIMEOUT, StatusCode::NOT_FOUND].contains(&status)
                || ["Message Size Exceeds MaxBytes", "Batch Completed"].contains(&cause)
            {
                break;
            }
            self.limits = None;
            return Err(format!("it refused a pull: {} ({status})", cause.escape_debug()).into());
        }
        Ok(None)
    }
}
