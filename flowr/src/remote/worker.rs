//! `flowr --worker`: takes batches from the queue, one for each thread, until it is told to stop.

use std::collections::{HashMap, VecDeque};
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use async_nats::jetstream::consumer::PullConsumer;
use async_nats::jetstream::{AckKind, Message};
use futures_util::StreamExt;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{interval, sleep};

use super::batch_runner::{BatchRunner, refusal};
use super::bus::{self, ACK_WAIT, Address, Bus, RESULTS, RUN_ENDED, WORKER_PING};
use super::runtime::new_runtime;
use super::server::Server;
use super::wire::Outcome;
use crate::Options;
use crate::control::Control;

/// A batch that this many workers have taken and not finished is not run again.
const MAX_DELIVERIES: i64 = 4;
const PAUSE: Duration = Duration::from_millis(200);
const RUNS_REMEMBERED: usize = 1024;

struct Worker {
    bus: Bus,
    runner: BatchRunner,
    control: Control,
    runs: Mutex<Runs>,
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
        let jobs = bus.prepare(None).await.map_err(|error| server.unusable(&error))?;
        let worker = Arc::new(Worker {
            bus,
            runner: BatchRunner::new(options),
            control: control.clone(),
            runs: Mutex::default(),
        });
        tokio::spawn(Arc::clone(&worker).answer_pings());
        log::info!("worker {} is ready on {}", worker.runner.name, server.url);
        let threads =
            (0..worker.runner.threads).map(|thread| Arc::clone(&worker).work(thread, jobs.clone()));
        JoinSet::from_iter(threads).join_all().await;
        // The flush gets the last acknowledgements out.
        tokio::time::timeout(ACK_WAIT, worker.bus.client.flush()).await.ok();
        Ok(())
    })
}

impl Worker {
    fn end_flag(&self, run: &str) -> Arc<AtomicBool> {
        let mut runs: MutexGuard<Runs> = self.runs.lock().unwrap_or_else(PoisonError::into_inner);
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

    async fn answer_pings(self: Arc<Self>) -> Result<(), bus::Error> {
        let client = &self.bus.client;
        let pings = client.queue_subscribe(WORKER_PING, "workers".into()).await?;
        let mut calls = futures_util::stream::select(pings, client.subscribe(RUN_ENDED).await?);
        while let Some(call) = calls.next().await {
            match call.reply {
                Some(reply) => drop(client.publish(reply, "".into()).await),
                None => self
                    .end_flag(&String::from_utf8_lossy(&call.payload[..call.payload.len().min(64)]))
                    .store(true, Relaxed),
            }
        }
        Ok(())
    }

    async fn work(self: Arc<Self>, thread: usize, mut jobs: PullConsumer) {
        while !self.control.is_stopping() {
            let connections = self.bus.connections();
            let pulled = async {
                let message = pin!(bus::pull(&jobs, 1).await?).next().await;
                match message.transpose()? {
                    Some(message) => self.handle(thread, &message).await,
                    None => Ok(()),
                }
            };
            let outcome = pulled
                .await
                .inspect_err(|error| log::info!("a batch is left to be delivered again: {error}"));
            if (outcome.is_err() || self.bus.connections() != connections)
                && !self.control.is_stopping()
            {
                sleep(PAUSE).await;
                jobs = self.bus.prepare(None).await.unwrap_or(jobs);
            }
        }
    }

    async fn handle(self: &Arc<Self>, thread: usize, message: &Message) -> Result<(), bus::Error> {
        let Some(address) = Address::of(message) else {
            log::warn!("dropping a malformed message on {}", message.subject.escape_debug());
            return message.ack().await;
        };
        let has_ended = self.end_flag(&address.run);
        let answered = async {
            if !has_ended.load(Relaxed) {
                let reply = self.answer(thread, message, &address.run, &has_ended).await?;
                if !has_ended.load(Relaxed) {
                    self.bus.send(RESULTS, &address, &bus::new_name(), &reply).await?;
                }
            }
            self.bus.settle(message, &address.run).await
        };
        let keep_claim = async {
            let mut beats = interval(ACK_WAIT / 4);
            beats.tick().await;
            loop {
                beats.tick().await;
                message.ack_with(AckKind::Progress).await.ok();
            }
        };
        tokio::select! { outcome = answered => outcome, never = keep_claim => never }
    }

    async fn answer(
        self: &Arc<Self>,
        thread: usize,
        message: &Message,
        run: &str,
        has_ended: &Arc<AtomicBool>,
    ) -> Result<Vec<u8>, bus::Error> {
        let deliveries = message.info()?.delivered;
        log::debug!("taking {}, delivery {deliveries}", message.subject);
        if deliveries > MAX_DELIVERIES {
            let cause =
                format!("{MAX_DELIVERIES} workers in a row took its batch and died or fell silent");
            return Ok(self.runner.bare_reply(Outcome::Refused(cause)));
        }
        let Some(payload) = self.bus.open(message, run).await? else {
            return Ok(self.runner.bare_reply(Outcome::Missing));
        };
        let module = match self.runner.module_to_fetch(&payload) {
            Err(cause) => return Ok(self.runner.bare_reply(refusal(&cause))),
            Ok(None) => None,
            Ok(Some(hash)) => self.bus.get(&format!("{run}/{hash}")).await?,
        };
        let (worker, run, has_ended) = (Arc::clone(self), run.to_owned(), Arc::clone(has_ended));
        Ok(spawn_blocking(move || worker.runner.run(thread, &run, &payload, module, &has_ended))
            .await?)
    }
}
