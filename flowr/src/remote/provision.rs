//! Makes the streams and consumers that the server lacks, within the account's limits.

use std::time::Duration;

use serde_json::{Value, json};

use super::api::{Api, Error, Refusal};
use super::objects;

/// The server deletes what a killed run has left after this long.
pub(super) const RETENTION: Duration = Duration::from_secs(3600);
/// A batch is delivered again when its worker has been silent for this long.
pub(super) const ACK_WAIT: Duration = Duration::from_secs(3);
/// A result is delivered again after this long. No other reader waits for it, so there is time for
/// it to cross a slow link.
const RESULT_ACK_WAIT: Duration = Duration::from_secs(10);
/// The name of the consumer that all workers share.
pub(super) const WORKERS: &str = "workers";

/// The range of a stream's size limit, for an account that demands one.
const MAX_STREAM_BYTES: u64 = 1 << 30;
const MIN_STREAM_BYTES: u64 = 1 << 20;

// These are JetStream's error codes.
const NO_PEERS: u64 = 10005;
const NOT_ENABLED: [u64; 2] = [10039, 10076];
const NO_STORAGE: u64 = 10047;
const NAME_IN_USE: u64 = 10058;
const SIZE_REQUIRED: u64 = 10113;

/// One of the two work queues.
#[derive(Clone, Copy)]
pub(super) struct Queue {
    pub stream: &'static str,
    /// The start of the queue's subjects. A run's name and a batch's number follow it.
    pub prefix: &'static str,
}

pub(super) const JOBS: Queue = Queue { stream: "FLOW1_JOBS", prefix: "flow1.jobs" };
pub(super) const RESULTS: Queue = Queue { stream: "FLOW1_RESULTS", prefix: "flow1.results" };

/// Whether waiting may cure an error, as it does while a cluster starts or elects a leader.
pub(super) fn may_pass(error: &Error) -> bool {
    Refusal::of(error).is_none_or(|Refusal { status, code, .. }| {
        [NO_PEERS, NAME_IN_USE].contains(code)
            || ([404, 503].contains(status) && !NOT_ENABLED.contains(code))
    })
}

/// Makes the three streams, or raises the replicas of those that exist.
pub(super) async fn streams(api: &Api, replicas: u8) -> Result<(), Error> {
    let queue = |queue: Queue| {
        let subjects = [format!("{}.>", queue.prefix)];
        (queue.stream, json!({"subjects": subjects, "retention": "workqueue"}))
    };
    let subjects = [objects::CHUNKS, objects::DESCRIPTIONS].map(|start| format!("{start}.>"));
    let store = json!({"subjects": subjects, "allow_rollup_hdrs": true, "allow_direct": true});
    for (name, mut config) in [(objects::STREAM, store), queue(JOBS), queue(RESULTS)] {
        match api.find(&format!("STREAM.INFO.{name}"), Value::Null).await? {
            Some(Value::Object(mut info)) => {
                let mut config = info.remove("config").unwrap_or_default();
                if config["num_replicas"].as_u64().is_some_and(|has| has < replicas.into()) {
                    config["num_replicas"] = replicas.into();
                    api.call(&format!("STREAM.UPDATE.{name}"), config).await?;
                }
            }
            _ => {
                config["name"] = name.into();
                config["storage"] = "file".into();
                config["num_replicas"] = replicas.into();
                config["max_age"] = nanoseconds(RETENTION);
                // A full stream must refuse new messages, not drop old ones.
                config["discard"] = "new".into();
                create_stream(api, name, config, replicas).await?;
            }
        }
    }
    Ok(())
}

async fn create_stream(
    api: &Api,
    name: &str,
    mut config: Value,
    replicas: u8,
) -> Result<(), Error> {
    loop {
        let Err(error) = api.call(&format!("STREAM.CREATE.{name}"), config.clone()).await else {
            return Ok(());
        };
        let size = match (Refusal::of(&error).map(|it| it.code), config["max_bytes"].as_u64()) {
            (Some(SIZE_REQUIRED), None) => stream_size(api, replicas).await?,
            // Other streams have reserved part of the storage.
            (Some(NO_STORAGE), Some(size)) if size / 4 >= MIN_STREAM_BYTES => size / 4,
            _ => return Err(error),
        };
        config["max_bytes"] = size.into();
    }
}

/// Returns a size limit for a stream, such that three of them fit in the account.
async fn stream_size(api: &Api, replicas: u8) -> Result<u64, Error> {
    let account = api.call("INFO", Value::Null).await?;
    let limits = &account["tiers"].get(format!("R{replicas}")).unwrap_or(&account)["limits"];
    let limit = |name| limits[name].as_u64().filter(|bytes| *bytes > 0).unwrap_or(u64::MAX);
    let share = limit("max_storage") / 4 / u64::from(replicas);
    Ok(share.min(limit("storage_max_stream_bytes")).clamp(1, MAX_STREAM_BYTES))
}

/// Returns the queue and the name of a run's consumer or, with no run, of the workers'.
pub(super) fn consumer_of(run: Option<&str>) -> (Queue, &str) {
    run.map_or((JOBS, WORKERS), |run| (RESULTS, run))
}

/// Makes a run's consumer or the workers', and returns its configuration. That includes the limits
/// that the server has added.
pub(super) async fn consumer(api: &Api, run: Option<&str>) -> Result<Value, Error> {
    let (Queue { stream, prefix }, name) = consumer_of(run);
    if let Some(info) = api.find(&format!("CONSUMER.INFO.{stream}.{name}"), Value::Null).await? {
        return Ok(info["config"].clone());
    }
    let mut config = json!({
        "durable_name": name,
        "deliver_policy": "all",
        "ack_policy": "explicit",
        "ack_wait": nanoseconds(ACK_WAIT),
        "max_ack_pending": -1,
        "max_waiting": 1 << 16,
    });
    let mut method = format!("CONSUMER.CREATE.{stream}.{name}");
    if run.is_some() {
        let filter = format!("{prefix}.{name}.*");
        method = format!("{method}.{filter}");
        config["filter_subject"] = filter.into();
        config["ack_wait"] = nanoseconds(RESULT_ACK_WAIT);
        config["inactive_threshold"] = nanoseconds(RETENTION);
    }
    let info = api.call(&method, json!({"stream_name": stream, "config": config})).await?;
    Ok(info["config"].clone())
}

pub(super) fn nanoseconds(time: Duration) -> Value {
    (time.as_nanos() as u64).into()
}
