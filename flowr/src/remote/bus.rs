//! Sends and removes the messages of the two queues. `docs/fleet.md` lists the subjects.

use std::sync::Arc;

use async_nats::jetstream::Message;
use async_nats::{Client, HeaderMap, header};
use serde_json::{Value, json};

use super::api::{Api, Error};
use super::objects::Objects;
use super::provision::{JOBS, Queue, RESULTS, consumer_of};
use super::retry::retry;
use super::window::CHUNK_BYTES;

/// Workers answer here, so that a run can tell whether there are any. An answer is empty, or says
/// why the worker cannot take batches.
pub(super) const WORKER_PING: &str = "flow1.workers";
/// A run's name is sent here when it ends.
pub(super) const RUN_ENDED: &str = "flow1.ended";
/// With a run's name after it, this is where workers say what the server refuses them.
pub(super) const TROUBLE: &str = "flow1.trouble";

/// Names the object that holds a message's payload.
const OBJECT_HEADER: &str = "Flow-Object";
/// Holds the sender's [`Revision`], unless that is the first.
const REVISION_HEADER: &str = "Flow-Revision";
const HEADER_BYTES: usize = 1024;

/// What a run or a worker can read, within version 1 of the messages.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Revision {
    /// It reads no MessagePack extensions. Each object that it reads leaves a consumer for a
    /// while, so it is sent as few objects as possible.
    First,
    Second,
}

impl Revision {
    pub(super) fn of(message: &Message) -> Revision {
        let header = message.headers.as_ref().and_then(|headers| headers.get(REVISION_HEADER));
        header.map_or(Revision::First, |_| Revision::Second)
    }
}

/// A message to be sent.
pub(super) struct Outgoing<'a> {
    pub queue: Queue,
    pub to: &'a Address,
    /// The server keeps only one of the messages with the same id.
    pub id: &'a str,
    pub payload: &'a [u8],
    pub reader: Revision,
}

/// Names a batch on either queue.
#[derive(Clone)]
pub(super) struct Address {
    pub run: String,
    pub batch: u64,
}

impl Address {
    pub(super) fn of(message: &Message) -> Option<Address> {
        let [_, _, run, batch] = Vec::from_iter(message.subject.split('.'))[..] else {
            return None;
        };
        let is_a_name = run.len() <= 64 && run.bytes().all(|byte| byte.is_ascii_alphanumeric());
        Some(Address { run: is_a_name.then(|| run.into())?, batch: batch.parse().ok()? })
    }
}

pub(super) fn new_name() -> String {
    format!("{:016x}{:08x}", fastrand::u64(..), std::process::id())
}

#[derive(Clone)]
pub(super) struct Bus {
    pub api: Api,
    pub objects: Arc<Objects>,
}

impl Bus {
    pub(super) fn new(client: Client) -> Bus {
        let api = Api { client };
        Bus { objects: Arc::new(Objects::new(api.clone())), api }
    }

    /// Sends a message, and returns once the server has stored it. Each refusal is reported, and
    /// followed by another attempt.
    pub(super) async fn send(&self, message: Outgoing<'_>, report: impl Fn(String)) {
        let Outgoing { queue, to, id, mut payload, reader } = message;
        let mut headers = HeaderMap::new();
        headers.insert(header::NATS_MESSAGE_ID, id);
        headers.insert(REVISION_HEADER, "2");
        // A claim cannot be renewed until its message has arrived, so messages are kept small.
        if payload.len() + HEADER_BYTES > self.api.client.max_payload()
            || (payload.len() > CHUNK_BYTES && reader > Revision::First)
        {
            let (name, bytes) =
                (format!("{}/{}", to.run, new_name()), std::mem::take(&mut payload));
            retry(|| self.objects.put(&to.run, &name, bytes), &report).await;
            headers.insert(OBJECT_HEADER, name);
        }
        let subject = format!("{}.{}.{}", queue.prefix, to.run, to.batch);
        let attempt = || async {
            let stored = self.api.store(subject.clone(), headers.clone(), payload.into());
            // The message for an object does not queue behind the uploads of others.
            if payload.is_empty() {
                return stored.await;
            }
            self.objects.uploads.reserve(payload.len()).await.carry(payload.len(), stored).await
        };
        retry(attempt, &report).await;
    }

    /// Returns a message's payload, or `None` if that was in an object that is gone.
    pub(super) async fn open(
        &self,
        message: &Message,
        run: &str,
    ) -> Result<Option<Vec<u8>>, Error> {
        match object_of(message, run) {
            Some(name) => self.objects.get(name).await,
            None => Ok(Some(message.payload.to_vec())),
        }
    }

    /// Deletes the object that holds a message's payload, if there is one.
    pub(super) async fn delete_payload(&self, message: &Message, run: &str) -> Result<(), Error> {
        match object_of(message, run) {
            Some(name) => self.objects.delete(name).await,
            None => Ok(()),
        }
    }

    /// Whether no batch of any run is queued or in a worker's hands, and no result waits for `run`.
    pub(super) async fn is_idle(&self, run: &str) -> Result<bool, Error> {
        // A result is stored before its batch is removed, so in this order one of them is seen.
        for (queue, name) in [consumer_of(None), consumer_of(Some(run))] {
            let method = format!("CONSUMER.INFO.{}.{name}", queue.stream);
            let info = self.api.call(&method, Value::Null).await?;
            if info["num_pending"] != 0 || info["num_ack_pending"] != 0 {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub(super) async fn announce_end(&self, run: &str) -> Result<(), Error> {
        self.api.client.publish(RUN_ENDED, run.to_owned().into()).await?;
        Ok(self.api.client.flush().await?)
    }

    pub(super) async fn remove_run(&self, run: &str) -> Result<(), Error> {
        self.announce_end(run).await?;
        self.delete_messages(JOBS, run).await?;
        self.api.find(&format!("CONSUMER.DELETE.{}.{run}", RESULTS.stream), Value::Null).await?;
        self.remove_results_and_objects(run).await
    }

    pub(super) async fn remove_results_and_objects(&self, run: &str) -> Result<(), Error> {
        self.objects.delete_all_of(run).await?;
        self.delete_messages(RESULTS, run).await
    }

    /// The messages are deleted one by one, because on server 2.9 a purge makes consumers skip the
    /// messages of other runs.
    async fn delete_messages(
        &self,
        Queue { stream, prefix }: Queue,
        run: &str,
    ) -> Result<(), Error> {
        let (get, mut last) = (format!("STREAM.MSG.GET.{stream}"), Value::Null);
        let query = json!({"last_by_subj": format!("{prefix}.{run}.*")});
        while let Some(found) = self.api.find(&get, query.clone()).await? {
            let sequence = found["message"]["seq"].clone();
            let request = json!({"seq": sequence, "no_erase": true});
            let deleted = self.api.call(&format!("STREAM.MSG.DELETE.{stream}"), request).await;
            // One failure is no fault, because someone else may have just removed the message.
            if std::mem::replace(&mut last, sequence) == last {
                deleted?;
            }
        }
        Ok(())
    }
}

fn object_of<'a>(message: &'a Message, run: &str) -> Option<&'a str> {
    let name = message.headers.as_ref()?.get(OBJECT_HEADER)?.as_str();
    Some(name).filter(|name| name.strip_prefix(run).is_some_and(|rest| rest.starts_with('/')))
}
