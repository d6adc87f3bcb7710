//! A run's side of the queues: it keeps a bounded number of parcels out, and matches replies to them.

use std::collections::{HashMap, VecDeque};
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::connection::State;
use async_nats::jetstream::consumer::PullConsumer;
use flowcore::{Failure, Unpacker};
use futures_util::StreamExt;
use tokio::sync::OnceCell;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{interval, sleep, timeout};

use super::Server;
use super::bus::{self, Address, Bus, CLAIM, JOBS, RETENTION, ROLL_CALL};
use super::parcel::Parcel;
use super::wire::{Outcome, Reply, parse, read_heading};
use crate::batch::Place;
use crate::control::Control;
use crate::executor::SharedBatch;
use crate::wasm::ModuleFile;

/// Parcels out at once: enough for every known thread, with a backlog for workers that join.
const SPARE_PARCELS: usize = 8;
const PARCELS_PER_THREAD: usize = 3;
const MOST_PARCELS: usize = 4096;
const MOST_BYTES_OUT: usize = 256 << 20;
/// Of one parcel, for a lost object or a malformed reply.
const MOST_RESENDS: u32 = 5;
const CHECK_EVERY: Duration = Duration::from_millis(500);
const PAUSE: Duration = Duration::from_millis(200);
const FAREWELL_WITHIN: Duration = Duration::from_millis(200);
const CLEAN_UP_WITHIN: Duration = Duration::from_secs(5);

/// What all the parcels of one function share.
pub(super) struct Kind {
    pub heading: Vec<u8>,
    pub module: Arc<ModuleFile>,
}

pub(super) struct Pump {
    server: Server,
    bus: Bus,
    control: Control,
    run: String,
    kinds: HashMap<usize, Kind>,
    /// By hash, each set once the module is in the object store.
    uploads: HashMap<String, Arc<OnceCell<()>>>,
    waiting: VecDeque<Arc<SharedBatch>>,
    out: HashMap<u64, Out>,
    bytes_out: usize,
    parcels_made: u64,
    /// The threads of each worker that has answered.
    workers: HashMap<String, usize>,
    tasks: JoinSet<()>,
    news: (UnboundedSender<News>, UnboundedReceiver<News>),
    connections: u64,
    /// Makes the server take a parcel that it has seen before.
    losses: u64,
    has_heard: bool,
    server_error: Option<String>,
    /// Since when there has been no server or no worker.
    trouble_since: Option<Instant>,
}

struct Out {
    parcel: Parcel,
    resends: u32,
    sent: Instant,
    sending: Option<AbortHandle>,
}

enum News {
    /// With no payload if its object was gone.
    Reply(u64, Option<Vec<u8>>),
    ServerError(String),
}

impl Pump {
    pub(super) async fn connect(
        server: Server,
        kinds: HashMap<usize, Kind>,
        control: Control,
    ) -> Result<Pump, String> {
        let (bus, run) = (Bus::new(server.connect(&control).await?), bus::new_name());
        let results = bus.prepare(Some(&run)).await.map_err(|error| server.unusable(&error))?;
        let (news, mut tasks) = (mpsc::unbounded_channel(), JoinSet::new());
        tasks.spawn(listen(bus.clone(), run.clone(), results, news.0.clone()));
        control.set_last_words(farewell(bus.clone(), run.clone()));
        Ok(Pump {
            connections: bus.connections(),
            server,
            bus,
            control,
            run,
            kinds,
            uploads: HashMap::new(),
            waiting: VecDeque::new(),
            out: HashMap::new(),
            bytes_out: 0,
            parcels_made: 0,
            workers: HashMap::new(),
            tasks,
            news,
            losses: 0,
            has_heard: false,
            server_error: None,
            trouble_since: None,
        })
    }

    /// Runs until `batches` is closed, or it must `give_up`.
    pub(super) async fn run(
        mut self,
        mut batches: UnboundedReceiver<Vec<Arc<SharedBatch>>>,
        give_up: impl FnOnce(String),
    ) {
        let mut checks = interval(CHECK_EVERY);
        checks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                more = batches.recv() => match more {
                    Some(more) => self.waiting.extend(more),
                    None => break,
                },
                Some(news) = self.news.1.recv() => self.hear(news),
                Some(_) = self.tasks.join_next() => {}
                _ = checks.tick(), if !self.out.is_empty() => if let Err(cause) = self.check().await {
                    give_up(cause);
                    break;
                },
            }
            self.send_more();
        }
        self.tasks.shutdown().await;
        let is_connected = self.bus.client.connection_state() == State::Connected;
        if !is_connected
            || !matches!(timeout(CLEAN_UP_WITHIN, self.bus.remove_run(&self.run)).await, Ok(Ok(())))
        {
            log::info!("could not remove the run from the server, where it will expire");
        }
    }

    fn send_more(&mut self) {
        let window = (SPARE_PARCELS + PARCELS_PER_THREAD * self.workers.values().sum::<usize>())
            .min(MOST_PARCELS);
        // After an interrupt, packing takes no job but closes the batches.
        while (self.out.len() < window && self.bytes_out < MOST_BYTES_OUT)
            || self.control.is_stopping()
        {
            let Some(parcel) =
                Parcel::pack(&mut self.waiting, |function| &self.kinds[&function].heading)
            else {
                break;
            };
            self.parcels_made += 1;
            self.bytes_out += parcel.payload.len();
            self.out.insert(
                self.parcels_made,
                Out { parcel, resends: 0, sent: Instant::now(), sending: None },
            );
            self.send(self.parcels_made);
        }
    }

    fn send(&mut self, batch: u64) {
        let Some(out) = self.out.get_mut(&batch) else { return };
        let module = Arc::clone(&self.kinds[&out.parcel.function].module);
        let upload = Arc::clone(self.uploads.entry(module.sha256.clone()).or_default());
        let (bus, news, payload) =
            (self.bus.clone(), self.news.0.clone(), Arc::clone(&out.parcel.payload));
        let (to, id) = (
            Address { run: self.run.clone(), batch },
            format!("{}.{batch}.{}.{}", self.run, out.resends, self.losses),
        );
        let sending = self.tasks.spawn(async move {
            let name = format!("{}/{}", to.run, module.sha256);
            let attempt = || async {
                upload.get_or_try_init(|| bus.put(&name, &module.bytes)).await?;
                bus.send(JOBS, &to, &id, &payload).await
            };
            while let Err(error) = attempt().await {
                news.send(News::ServerError(error.to_string())).ok();
                sleep(PAUSE).await;
            }
        });
        out.sent = Instant::now();
        out.sending.replace(sending).iter().for_each(AbortHandle::abort);
    }

    fn hear(&mut self, news: News) {
        let (batch, payload) = match news {
            News::ServerError(error) => return self.server_error = Some(error),
            News::Reply(batch, payload) => (batch, payload.unwrap_or_default()),
        };
        // If not, this is a second result.
        let Some(mut out) = self.out.remove(&batch) else { return };
        (self.has_heard, self.trouble_since) = (true, None);
        let mut rest = Unpacker::new(&payload);
        let results =
            read_heading(&mut rest).and_then(|heading| parse(&heading)).and_then(|reply: Reply| {
                let name: String =
                    reply.worker.chars().filter(|c| !c.is_control()).take(80).collect();
                let place = Place::Worker(name.as_str().into());
                self.workers.insert(name, reply.threads.min(MOST_PARCELS));
                if matches!(reply.outcome, Outcome::Missing) && out.resends < MOST_RESENDS {
                    self.uploads.clear();
                    return Err(Failure::new("the worker found no module or no inputs"));
                }
                out.parcel.unpack(reply.outcome, &mut rest, &place)
            });
        let results = match results {
            Ok(results) => results,
            Err(cause) if out.resends < MOST_RESENDS => {
                log::info!("sending batch {batch} again: {cause}");
                self.out.insert(batch, Out { resends: out.resends + 1, ..out });
                return self.send(batch);
            }
            Err(cause) => out
                .parcel
                .fail_all(&format!("the workers' replies are malformed: {cause}"), &Place::Outside),
        };
        self.bytes_out -= out.parcel.payload.len();
        out.sending.iter().for_each(AbortHandle::abort);
        out.parcel.finish(results);
    }

    /// Sends again what the server may have lost, and says so if nothing can make progress.
    async fn check(&mut self) -> Result<(), String> {
        let has_reconnected =
            std::mem::replace(&mut self.connections, self.bus.connections()) != self.connections;
        let doubtful =
            self.out.iter().filter(|(_, out)| has_reconnected || out.sent.elapsed() > RETENTION);
        Vec::from_iter(doubtful.map(|(batch, _)| *batch))
            .into_iter()
            .for_each(|batch| self.send(batch));
        let (url, server_error) = (&self.server.url, self.server_error.take());
        let trouble = if std::mem::take(&mut self.has_heard) {
            return Ok(());
        } else if self.bus.client.connection_state() != State::Connected {
            format!("the connection to the NATS server {url} is lost")
        } else if let Some(error) = server_error {
            self.server.unusable(&error)
        } else if !matches!(
            timeout(2 * CHECK_EVERY, self.bus.client.request(ROLL_CALL, "".into())).await,
            Ok(Ok(_))
        ) {
            format!("there is no worker; start one with `flowr --worker {url}`")
        } else {
            self.trouble_since = None;
            self.send_the_lost_again().await;
            return Ok(());
        };
        match self.trouble_since {
            _ if self.control.is_stopping() => return Err(trouble),
            Some(since) if since.elapsed() >= self.server.patience => {
                return Err(self.server.giving_up(&trouble));
            }
            Some(_) => {}
            None => {
                self.server.warn(&trouble);
                self.trouble_since = Some(Instant::now());
            }
        }
        Ok(())
    }

    /// A parcel that is long out while the workers have nothing to do has been lost somehow.
    async fn send_the_lost_again(&mut self) {
        let is_old = |out: &Out| out.sent.elapsed() > 2 * CLAIM;
        if self.out.values().all(is_old) && self.bus.is_idle().await.unwrap_or(false) {
            self.losses += 1;
            Vec::from_iter(self.out.keys().copied()).into_iter().for_each(|batch| self.send(batch));
        }
    }
}

/// For another thread to call, so that the workers drop the jobs of a run that cannot clean up.
fn farewell(bus: Bus, run: String) -> impl Fn() {
    let runtime = tokio::runtime::Handle::current();
    move || {
        let (bus, run, (said, heard)) = (bus.clone(), run.clone(), std::sync::mpsc::channel());
        runtime.spawn(async move { said.send(bus.announce_end(&run).await.is_ok()) });
        heard.recv_timeout(FAREWELL_WITHIN).ok();
    }
}

async fn listen(bus: Bus, run: String, mut results: PullConsumer, news: UnboundedSender<News>) {
    loop {
        let connections = bus.connections();
        let pulled = async {
            let mut messages = pin!(bus::pull(&results, MOST_PARCELS).await?);
            while let Some(message) = messages.next().await.transpose()? {
                if let Some(Address { batch, .. }) = Address::of(&message) {
                    news.send(News::Reply(batch, bus.open(&message, &run).await?))?;
                }
                bus.settle(&message, &run).await?;
            }
            Ok::<(), bus::Error>(())
        };
        if pulled.await.is_err() || bus.connections() != connections {
            sleep(PAUSE).await;
            results = bus.prepare(Some(&run)).await.unwrap_or(results);
        }
    }
}
