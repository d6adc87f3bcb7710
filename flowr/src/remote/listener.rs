//! The tasks that bring a run its results, and news of the server and the workers.

use std::time::{Duration, Instant};

use async_nats::jetstream::Message;
use async_nats::{Request, RequestErrorKind};
use futures_util::StreamExt;
use tokio::sync::mpsc::UnboundedSender;
use tokio::task::JoinSet;

use super::api::Error;
use super::bus::{Address, Bus, Revision, TROUBLE, WORKER_PING};
use super::puller::Puller;
use super::retry::retry;

const RESULTS_PER_PULL: usize = 4096;
/// How long a worker has to answer a ping, which may wait behind other messages on a slow link.
const PING_WITHIN: Duration = Duration::from_secs(5);
const MAX_TROUBLE_CHARS: usize = 300;

pub(super) enum Update {
    /// A worker of this revision has answered the message with this number. A `Reply` follows.
    Announced(u64, Revision),
    /// The reply to the message with this number. It has no payload if its object was gone.
    Reply(u64, Option<Vec<u8>>),
    /// The server has refused something, to the run or to a worker.
    Refusal(String),
    Probed(Probe),
}

/// Why no reply has come.
pub(super) enum Probe {
    NoWorker,
    Refused(String),
    /// Batches or results are queued, or in someone's hands.
    Busy,
    /// The queues were empty at some time after this one.
    Idle(Instant),
}

pub(super) async fn take_results(
    bus: Bus,
    run: String,
    mut results: Puller,
    updates: UnboundedSender<Update>,
) {
    let mut fetches = JoinSet::new();
    loop {
        let pulled = async {
            results.pull(RESULTS_PER_PULL).await?;
            while let Some(message) = results.next().await? {
                let address = Address::of(&message);
                if let Some(Address { batch, .. }) = address {
                    updates.send(Update::Announced(batch, Revision::of(&message)))?;
                }
                // Nobody else wants the result, so there is no claim to keep while it is fetched.
                message.ack().await?;
                if let Some(Address { batch, .. }) = address {
                    fetches.spawn(fetch(bus.clone(), run.clone(), batch, message, updates.clone()));
                }
                while fetches.try_join_next().is_some() {}
            }
            Ok::<(), Error>(())
        };
        if let Err(error) = pulled.await {
            updates.send(Update::Refusal(error.to_string())).ok();
        }
    }
}

async fn fetch(
    bus: Bus,
    run: String,
    batch: u64,
    reply: Message,
    updates: UnboundedSender<Update>,
) {
    let report = |error| drop(updates.send(Update::Refusal(error)));
    let payload = retry(|| bus.open(&reply, &run), report).await;
    updates.send(Update::Reply(batch, payload)).ok();
    // If this fails or is cut short, the object goes when the run ends.
    bus.delete_payload(&reply, &run).await.ok();
}

/// Passes on what the workers say that the server refuses them.
pub(super) async fn take_troubles(bus: Bus, run: String, updates: UnboundedSender<Update>) {
    let Ok(mut troubles) = bus.api.client.subscribe(format!("{TROUBLE}.{run}")).await else {
        return;
    };
    while let Some(trouble) = troubles.next().await {
        updates.send(Update::Refusal(quote_worker(&trouble.payload))).ok();
    }
}

fn quote_worker(trouble: &[u8]) -> String {
    let text = String::from_utf8_lossy(trouble);
    let printable = text.chars().filter(|c| !c.is_control()).take(MAX_TROUBLE_CHARS);
    format!("a worker reports: {}", String::from_iter(printable))
}

pub(super) async fn probe(bus: Bus, run: String, updates: UnboundedSender<Update>) {
    let (start, ping) = (Instant::now(), Request::new().timeout(Some(PING_WITHIN)));
    let probe = match bus.api.client.send_request(WORKER_PING, ping).await {
        Ok(answer) if !answer.payload.is_empty() => Probe::Refused(quote_worker(&answer.payload)),
        Ok(_) => match bus.is_idle(&run).await {
            Ok(true) => Probe::Idle(start),
            Ok(false) => Probe::Busy,
            Err(error) => Probe::Refused(error.to_string()),
        },
        Err(error) => match error.kind() {
            RequestErrorKind::NoResponders | RequestErrorKind::TimedOut => Probe::NoWorker,
            _ => Probe::Refused(error.to_string()),
        },
    };
    updates.send(Update::Probed(probe)).ok();
}
