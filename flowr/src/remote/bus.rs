//! The streams, subjects and objects on the server. `docs/fleet.md` lists them.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_nats::jetstream::consumer::{AckPolicy, PullConsumer, pull};
use async_nats::jetstream::object_store::{self, GetErrorKind, ObjectStore};
use async_nats::jetstream::stream::{self, RetentionPolicy};
use async_nats::jetstream::{self, Message};
use async_nats::{Client, HeaderMap, header};
use base64::Engine;
use futures_util::{Stream, StreamExt};
use tokio::io::AsyncReadExt;
use tokio::time::timeout;

pub(super) type Error = Box<dyn std::error::Error + Send + Sync>;

/// The server deletes what a killed run has left after this long.
pub(super) const RETENTION: Duration = Duration::from_secs(3600);
/// A message is delivered again when its holder has been silent for this long.
pub(super) const ACK_WAIT: Duration = Duration::from_secs(3);
/// Workers answer here, so that a run can tell whether there are any.
pub(super) const WORKER_PING: &str = "flow1.workers";
/// A run's name is sent here when it ends.
pub(super) const RUN_ENDED: &str = "flow1.ended";

const WORKERS: &str = "workers";
const BUCKET: &str = "FLOW1";
/// Names the object that holds a message's payload.
const OBJECT_HEADER: &str = "Flow-Object";
const HEADER_BYTES: usize = 1024;
const OBJECT_BYTES: usize = 4 << 30;
const PULL_TIME: Duration = Duration::from_secs(1);
/// A transfer is given up when no part of it has come for this long.
const STALL: Duration = Duration::from_secs(10);

/// One of the two work queues.
#[derive(Clone, Copy)]
pub(super) struct Queue {
    stream: &'static str,
    /// The start of the queue's subjects. A run's name and a batch's number follow it.
    prefix: &'static str,
}

pub(super) const JOBS: Queue = Queue { stream: "FLOW1_JOBS", prefix: "flow1.jobs" };
pub(super) const RESULTS: Queue = Queue { stream: "FLOW1_RESULTS", prefix: "flow1.results" };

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
    pub client: Client,
    jetstream: jetstream::Context,
}

impl Bus {
    pub(super) fn new(client: Client) -> Bus {
        Bus { jetstream: jetstream::new(client.clone()), client }
    }

    /// Returns a count that changes whenever the client has had to connect again.
    pub(super) fn connections(&self) -> u64 {
        self.client.statistics().connects.load(Relaxed)
    }

    /// Makes whatever the server lacks, and returns the workers' consumer or that of a run's results.
    pub(super) async fn prepare(&self, run: Option<&str>) -> Result<PullConsumer, Error> {
        if self.jetstream.get_object_store(BUCKET).await.is_err() {
            let bucket = object_store::Config {
                bucket: BUCKET.into(),
                max_age: RETENTION,
                ..Default::default()
            };
            self.jetstream.create_object_store(bucket).await?;
        }
        let (jobs, results) = (self.stream(JOBS).await?, self.stream(RESULTS).await?);
        let name = run.unwrap_or(WORKERS);
        let consumer = pull::Config {
            durable_name: Some(name.into()),
            ack_policy: AckPolicy::Explicit,
            ack_wait: ACK_WAIT,
            max_ack_pending: -1,
            max_waiting: 1 << 16,
            filter_subject: run
                .map(|run| format!("{}.{run}.*", RESULTS.prefix))
                .unwrap_or_default(),
            inactive_threshold: run.map_or(Duration::ZERO, |_| RETENTION),
            ..Default::default()
        };
        Ok(if run.is_some() { results } else { jobs }
            .get_or_create_consumer(name, consumer)
            .await?)
    }

    async fn stream(&self, queue: Queue) -> Result<stream::Stream, Error> {
        let config = stream::Config {
            name: queue.stream.into(),
            subjects: vec![format!("{}.>", queue.prefix)],
            retention: RetentionPolicy::WorkQueue,
            max_age: RETENTION,
            ..Default::default()
        };
        Ok(self.jetstream.get_or_create_stream(config).await?)
    }

    /// Sends a message, and returns once the server has stored it. The server keeps only one of the
    /// messages with the same `id`.
    pub(super) async fn send(
        &self,
        queue: Queue,
        to: &Address,
        id: &str,
        mut payload: &[u8],
    ) -> Result<(), Error> {
        let mut headers = HeaderMap::new();
        headers.insert(header::NATS_MESSAGE_ID, id);
        if payload.len() + HEADER_BYTES > self.client.max_payload() {
            let name = format!("{}/{}", to.run, new_name());
            self.put(&name, std::mem::take(&mut payload)).await?;
            headers.insert(OBJECT_HEADER, name);
        }
        let subject = format!("{}.{}.{}", queue.prefix, to.run, to.batch);
        self.jetstream
            .publish_with_headers(subject, headers, payload.to_vec().into())
            .await?
            .await?;
        Ok(())
    }

    /// Returns a message's payload, or `None` if that was in an object that is gone.
    pub(super) async fn open(
        &self,
        message: &Message,
        run: &str,
    ) -> Result<Option<Vec<u8>>, Error> {
        match object_of(message, run) {
            Some(name) => self.get(name).await,
            None => Ok(Some(message.payload.to_vec())),
        }
    }

    /// Takes a message off its queue, with its object.
    pub(super) async fn settle(&self, message: &Message, run: &str) -> Result<(), Error> {
        message.ack().await?;
        match object_of(message, run) {
            Some(name) => self.delete(name).await,
            None => Ok(()),
        }
    }

    async fn bucket(&self) -> Result<ObjectStore, Error> {
        Ok(self.jetstream.get_object_store(BUCKET).await?)
    }

    pub(super) async fn put(&self, name: &str, mut bytes: &[u8]) -> Result<(), Error> {
        let chunk_size = Some((self.client.max_payload() / 2).min(256 << 10));
        let metadata =
            object_store::ObjectMetadata { name: name.into(), chunk_size, ..Default::default() };
        self.bucket().await?.put(metadata, &mut bytes).await?;
        Ok(())
    }

    pub(super) async fn get(&self, name: &str) -> Result<Option<Vec<u8>>, Error> {
        let mut object = match self.bucket().await?.get(name).await {
            Err(error) if error.kind() == GetErrorKind::NotFound => return Ok(None),
            found => found?.take(OBJECT_BYTES as u64),
        };
        let mut bytes = Vec::new();
        while timeout(STALL, object.read_buf(&mut bytes)).await?? > 0 {}
        Ok(Some(bytes))
    }

    async fn delete(&self, name: &str) -> Result<(), Error> {
        self.bucket().await?.delete(name).await?;
        // Deleting an object leaves a marker, which must be purged too.
        let marker =
            format!("$O.{BUCKET}.M.{}", base64::engine::general_purpose::URL_SAFE.encode(name));
        self.purge(&format!("OBJ_{BUCKET}"), marker).await
    }

    async fn purge(&self, stream: &str, subject: String) -> Result<(), Error> {
        self.jetstream.get_stream_no_info(stream).await?.purge().filter(subject).await?;
        Ok(())
    }

    /// Whether no batch of any run is queued or in a worker's hands.
    pub(super) async fn is_idle(&self) -> Result<bool, Error> {
        let info =
            self.jetstream.get_stream_no_info(JOBS.stream).await?.consumer_info(WORKERS).await?;
        Ok(info.num_pending == 0 && info.num_ack_pending == 0)
    }

    pub(super) async fn announce_end(&self, run: &str) -> Result<(), Error> {
        self.client.publish(RUN_ENDED, run.to_owned().into()).await?;
        Ok(self.client.flush().await?)
    }

    pub(super) async fn remove_run(&self, run: &str) -> Result<(), Error> {
        self.announce_end(run).await?;
        // The messages are deleted one by one, because on server 2.9 a purge makes the workers skip
        // other runs' batches.
        let (jobs, subject) = (
            self.jetstream.get_stream_no_info(JOBS.stream).await?,
            format!("{}.{run}.*", JOBS.prefix),
        );
        while let Ok(message) = jobs.get_last_raw_message_by_subject(&subject).await {
            // A worker may have just acknowledged it.
            jobs.delete_message(message.sequence).await.ok();
        }
        self.jetstream.get_stream_no_info(RESULTS.stream).await?.delete_consumer(run).await?;
        let objects: Vec<_> = self.bucket().await?.list().await?.collect().await;
        for object in objects.into_iter().flatten().filter(|object| object.name.starts_with(run)) {
            // A worker may be deleting it too.
            self.delete(&object.name).await.ok();
        }
        self.purge(RESULTS.stream, format!("{}.{run}.*", RESULTS.prefix)).await
    }
}

fn object_of<'a>(message: &'a Message, run: &str) -> Option<&'a str> {
    let name = message.headers.as_ref()?.get(OBJECT_HEADER)?.as_str();
    Some(name).filter(|name| name.strip_prefix(run).is_some_and(|rest| rest.starts_with('/')))
}

/// Pulls the messages that come within a second, up to `most`. The stream ends soon whatever the
/// server does.
pub(super) async fn pull(
    consumer: &PullConsumer,
    most: usize,
) -> Result<impl Stream<Item = Result<Message, Error>> + use<>, Error> {
    let messages =
        timeout(PULL_TIME, consumer.batch().max_messages(most).expires(PULL_TIME).messages())
            .await??;
    Ok(messages.take_until(tokio::time::sleep(PULL_TIME * 2)))
}
