//! `flowr --worker`: takes batches from the queue, one for each thread, until it is told to stop.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use async_nats::jetstream::{AckKind, Message};
use flowcore::Failure;
use futures_util::StreamExt;
use tokio::sync::{Semaphore, mpsc};
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{interval, timeout};

use super::api::Error;
use super::batch_runner::{BatchRunner, refusal};
use super::bus::{self, Address, Bus, Outgoing, RUN_ENDED, Revision, TROUBLE, WORKER_PING};
use super::provision::{ACK_WAIT, RESULTS};
use super::puller::Puller;
use super::retry::retry;
use super::runtime::new_runtime;
use super::server::Server;
use super::wire::Outcome;
use crate::Options;
use crate::control::Control;
use crate::locking::lock;

/// A batch that this many workers have taken and not finished is not run again.
const MAX_DELIVERIES: i64 = 4;
const RUNS_REMEMBERED: usize = 1024;
/// How many finished batches are remembered, in case another delivery of one is on its way.
const BATCHES_REMEMBERED: usize = 256;

struct Worker {
    bus: Bus,
    server: Server,
    runner: BatchRunner,
    control: Control,
    runs: Mutex<Runs>,
    batches: Mutex<Batches>,
    /// Has a permit for each thread that has no batch.
    vacancies: Semaphore,
    /// The numbers of the threads that have no batch.
    idle_threads: Mutex<Vec<usize>>,
    /// Is held while a module is fetched, so that the threads do not each fetch it.
    fetching: tokio::sync::Mutex<()>,
    /// Why the latest pull failed, or nothing if it did not.
    trouble: Mutex<String>,
}

/// Tells one stored message from all others, by its sequence number and the time it was stored.
type MessageId = (u64, String);

#[derive(Default)]
struct Batches {
    in_hand: Vec<MessageId>,
    finished: VecDeque<MessageId>,
}

/// For each recent run, whether it has ended.
#[derive(Default)]
struct Runs {
    has_ended: HashMap<String, Arc<AtomicBool>>,
    oldest_first: VecDeque<String>,
}

/// Serves as a worker. Returns when `control` is stopped and the batches in hand are done.
pub(crate) fn serve(server: &Server, options: &Options, control: &Control) -> Result<(), String> {
    new_runtime()?.block_on(async {
        let bus = Bus::new(server.connect(control).await?);
        let jobs = Puller::start(&bus.api, server, None, control).await?;
        let runner = BatchRunner::new(options);
        let worker = Arc::new(Worker {
            bus,
            server: server.clone(),
            control: control.clone(),
            runs: Mutex::default(),
            batches: Mutex::default(),
            vacancies: Semaphore::new(runner.threads),
            idle_threads: Mutex::new((0..runner.threads).collect()),
            fetching: tokio::sync::Mutex::default(),
            trouble: Mutex::default(),
            runner,
        });
        tokio::spawn(Arc::clone(&worker).answer_pings());
        log::info!("worker {} is ready on {}", worker.runner.name, server.url);
        worker.work(jobs).await;
        // The flush gets the last acknowledgements out.
        timeout(ACK_WAIT, worker.bus.api.client.flush()).await.ok();
        Ok(())
    })
}

impl Worker {
    fn end_flag(&self, run: &str) -> Arc<AtomicBool> {
        let mut runs = lock(&self.runs);
        if !runs.has_ended.contains_key(run) {
            runs.oldest_first.push_back(run.into());
            if runs.oldest_first.len() > RUNS_REMEMBERED
                && let Some(oldest) = runs.oldest_first.pop_front()
            {
                runs.has_ended.remove(&oldest);
            }
        }
        Arc::clone(runs.has_ended.entry(run.into()).or_default())
    }

    async fn answer_pings(self: Arc<Self>) -> Result<(), Error> {
        let client = &self.bus.api.client;
        let pings = client.queue_subscribe(WORKER_PING, "workers".into()).await?;
        let mut calls = futures_util::stream::select(pings, client.subscribe(RUN_ENDED).await?);
        while let Some(call) = calls.next().await {
            match call.reply {
                Some(reply) => {
                    let trouble = lock(&self.trouble).clone();
                    client.publish(reply, trouble.into()).await.ok();
                }
                None => self
                    .end_flag(&String::from_utf8_lossy(&call.payload[..call.payload.len().min(64)]))
                    .store(true, Relaxed),
            }
        }
        Ok(())
    }

    /// Pulls batches for the idle threads, but no more at a time than the link can bring soon.
    async fn work(self: &Arc<Self>, mut jobs: Puller) {
        let mut tasks = JoinSet::new();
        // This follows the size of the recent messages. It rises at once, and falls by steps.
        let mut message_bytes = self.bus.objects.downloads.size();
        loop {
            drop(self.vacancies.acquire().await);
            if self.control.is_stopping() {
                break;
            }
            let affordable = self.bus.objects.downloads.size() / message_bytes.max(1);
            let pulled = async {
                jobs.pull(self.vacancies.available_permits().min(affordable).max(1)).await?;
                while let Some(message) = jobs.next().await? {
                    message_bytes = message.length.max(message_bytes - message_bytes / 4);
                    tasks.spawn(Arc::clone(self).handle(message));
                    // This lets the task take its thread before the vacancies are counted again.
                    tokio::task::yield_now().await;
                }
                Ok::<(), Error>(())
            };
            let trouble = pulled.await.err().map(|error| error.to_string()).unwrap_or_default();
            if std::mem::replace(&mut *lock(&self.trouble), trouble.clone()) != trouble
                && !trouble.is_empty()
            {
                log::warn!("cannot take batches from {}: {trouble}", self.server.url);
            }
            while tasks.try_join_next().is_some() {}
        }
        tasks.join_all().await;
    }

    /// Sees one delivery through, unless it is of a batch that this worker has already taken.
    async fn handle(self: Arc<Self>, message: Message) {
        let (Some(address), Ok(info)) = (Address::of(&message), message.info()) else {
            log::warn!("dropping a malformed message on {}", message.subject.escape_debug());
            return drop(message.ack().await);
        };
        let (id, deliveries) = ((info.stream_sequence, info.published.to_string()), info.delivered);
        if lock(&self.batches).finished.contains(&id) {
            return drop(message.ack().await);
        } else if lock(&self.batches).in_hand.contains(&id) {
            return;
        }
        lock(&self.batches).in_hand.push(id.clone());
        let keep_claim = async {
            let mut beats = interval(ACK_WAIT / 4);
            beats.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
            beats.tick().await;
            loop {
                beats.tick().await;
                message.ack_with(AckKind::Progress).await.ok();
            }
        };
        let is_done = tokio::select! {
            is_done = self.serve_batch(&message, &address, deliveries) => is_done,
            never = keep_claim => never,
        };
        lock(&self.batches).in_hand.retain(|other| *other != id);
        if is_done {
            self.note_finished(id);
            self.bus.delete_payload(&message, &address.run).await.ok();
        }
    }

    fn note_finished(&self, id: MessageId) {
        let finished = &mut lock(&self.batches).finished;
        finished.push_front(id);
        finished.truncate(BATCHES_REMEMBERED);
    }

    /// Runs a batch on an idle thread and sends its results. Returns false if the server has
    /// refused that for longer than `--patience`.
    async fn serve_batch(
        self: &Arc<Self>,
        message: &Message,
        to: &Address,
        deliveries: i64,
    ) -> bool {
        let _vacancy = self.vacancies.acquire().await;
        let thread = lock(&self.idle_threads).pop().expect("each vacancy has an idle thread");
        let has_ended = self.end_flag(&to.run);
        let (troubles, reported) = mpsc::unbounded_channel();
        let report = |trouble| drop(troubles.send(trouble));
        let answered = async {
            if has_ended.load(Relaxed) {
                return;
            }
            log::debug!("taking {}, delivery {deliveries}", message.subject);
            let payload = &if deliveries > MAX_DELIVERIES {
                self.runner.bare_reply(Outcome::Refused(format!(
                    "{MAX_DELIVERIES} workers in a row took its batch and died or fell silent"
                )))
            } else {
                self.answer(thread, message, &to.run, &has_ended, &report).await
            };
            if !has_ended.load(Relaxed) {
                let (id, reader) = (&bus::new_name(), Revision::of(message));
                self.bus.send(Outgoing { queue: RESULTS, to, id, payload, reader }, &report).await;
            }
        };
        let is_done = tokio::select! {
            () = answered => true,
            () = self.pass_on_troubles(reported, &to.run, &has_ended) => has_ended.load(Relaxed),
        };
        // When even a refusal cannot be stored, the batch is dropped, to bound its deliveries.
        let is_done = is_done || deliveries > MAX_DELIVERIES;
        if is_done {
            message.ack().await.ok();
        }
        if has_ended.load(Relaxed) {
            // What was stored after the run had cleaned up would stay until it expires.
            timeout(ACK_WAIT, self.bus.remove_results_and_objects(&to.run)).await.ok();
        }
        lock(&self.idle_threads).push(thread);
        is_done
    }

    /// Tells a run what the server refuses. Returns when there is no point in trying any longer.
    async fn pass_on_troubles(
        &self,
        mut troubles: mpsc::UnboundedReceiver<String>,
        run: &str,
        has_ended: &AtomicBool,
    ) {
        let (mut since, mut latest) = (None, Instant::now());
        while let Some(trouble) = troubles.recv().await {
            if std::mem::replace(&mut latest, Instant::now()).elapsed() > ACK_WAIT {
                since = None;
            }
            let since = since.get_or_insert_with(|| {
                log::warn!("cannot serve run {run}: {trouble}");
                Instant::now()
            });
            self.bus.api.client.publish(format!("{TROUBLE}.{run}"), trouble.into()).await.ok();
            if has_ended.load(Relaxed) || since.elapsed() > self.server.patience {
                return;
            }
        }
    }

    async fn answer(
        self: &Arc<Self>,
        thread: usize,
        message: &Message,
        run: &str,
        has_ended: &Arc<AtomicBool>,
        report: impl Fn(String),
    ) -> Vec<u8> {
        let Some(payload) = retry(|| self.bus.open(message, run), &report).await else {
            return self.runner.bare_reply(Outcome::Missing);
        };
        let fetched = match self.runner.module_to_fetch(&payload) {
            Ok(Some(hash)) => retry(|| self.fetch_module(run, &hash), &report).await,
            other => other.map(drop),
        };
        if let Err(cause) = fetched {
            return self.runner.bare_reply(refusal(&cause));
        }
        let keeps_digits = Revision::of(message) > Revision::First;
        let (worker, run, has_ended) = (Arc::clone(self), run.to_owned(), Arc::clone(has_ended));
        spawn_blocking(move || worker.runner.run(thread, &run, &payload, keeps_digits, &has_ended))
            .await
            .unwrap_or_else(|panic| self.runner.bare_reply(Outcome::Refused(panic.to_string())))
    }

    /// Fetches a module, if it is in the object store. The inner error says that it is a wrong one.
    async fn fetch_module(
        self: &Arc<Self>,
        run: &str,
        hash: &str,
    ) -> Result<Result<(), Failure>, Error> {
        let _turn = self.fetching.lock().await;
        if !self.runner.has_module(hash)
            && let Some(bytes) = self.bus.objects.get(&format!("{run}/{hash}")).await?
        {
            let (worker, hash) = (Arc::clone(self), hash.to_owned());
            return Ok(spawn_blocking(move || worker.runner.keep_module(hash, bytes)).await?);
        }
        Ok(Ok(()))
    }
}
