//! A run's side of the queues. It keeps a bounded number of messages in flight, and matches replies
//! to them.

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

use super::bus::{self, ACK_WAIT, Address, Bus, JOBS, RETENTION, WORKER_PING};
use super::message::JobMessage;
use super::server::Server;
use super::wire::{Outcome, Reply, parse, read_heading};
use crate::batch::Place;
use crate::control::Control;
use crate::shared_batch::SharedBatch;
use crate::wasm::ModuleFile;

/// How many messages are in flight beyond those for the known threads, as a backlog for workers
/// that join.
const SPARE_MESSAGES: usize = 8;
const MESSAGES_PER_THREAD: usize = 3;
const MAX_MESSAGES: usize = 4096;
const MAX_BYTES_OUT: usize = 256 << 20;
/// How often one message is sent again after a lost object or a malformed reply.
const MAX_RESENDS: u32 = 5;
const CHECK_EVERY: Duration = Duration::from_millis(500);
const PAUSE: Duration = Duration::from_millis(200);
const EXIT_HOOK_WITHIN: Duration = Duration::from_millis(200);
const CLEAN_UP_WITHIN: Duration = Duration::from_secs(5);

/// What all the messages of one function share.
pub(super) struct RemoteFunction {
    pub heading: Vec<u8>,
    pub module: Arc<ModuleFile>,
}

pub(super) struct Dispatcher {
    server: Server,
    bus: Bus,
    control: Control,
    run: String,
    functions: HashMap<usize, RemoteFunction>,
    /// The upload of each module, by hash. A cell is set once its module is in the object store.
    uploads: HashMap<String, Arc<OnceCell<()>>>,
    waiting: VecDeque<Arc<SharedBatch>>,
    out: HashMap<u64, InFlight>,
    bytes_out: usize,
    messages_made: u64,
    /// The threads of each worker that has answered.
    workers: HashMap<String, usize>,
    tasks: JoinSet<()>,
    updates: (UnboundedSender<Update>, UnboundedReceiver<Update>),
    connections: u64,
    /// How often messages were found lost. It is part of each message's id, so that the server does
    /// not drop a resent one as a duplicate.
    losses: u64,
    has_new_reply: bool,
    server_error: Option<String>,
    /// When the server or the last worker was first found missing.
    trouble_since: Option<Instant>,
}

struct InFlight {
    message: JobMessage,
    resends: u32,
    sent: Instant,
    sending: Option<AbortHandle>,
}

enum Update {
    /// The reply to the message with this number. It has no payload if its object was gone.
    Reply(u64, Option<Vec<u8>>),
    ServerError(String),
}

impl Dispatcher {
    pub(super) async fn connect(
        server: Server,
        functions: HashMap<usize, RemoteFunction>,
        control: Control,
    ) -> Result<Dispatcher, String> {
        let (bus, run) = (Bus::new(server.connect(&control).await?), bus::new_name());
        let results = bus.prepare(Some(&run)).await.map_err(|error| server.unusable(&error))?;
        let (updates, mut tasks) = (mpsc::unbounded_channel(), JoinSet::new());
        tasks.spawn(listen(bus.clone(), run.clone(), results, updates.0.clone()));
        control.add_exit_hook(exit_hook(bus.clone(), run.clone()));
        Ok(Dispatcher {
            connections: bus.connections(),
            server,
            bus,
            control,
            run,
            functions,
            uploads: HashMap::new(),
            waiting: VecDeque::new(),
            out: HashMap::new(),
            bytes_out: 0,
            messages_made: 0,
            workers: HashMap::new(),
            tasks,
            updates,
            losses: 0,
            has_new_reply: false,
            server_error: None,
            trouble_since: None,
        })
    }

    /// Sends jobs and takes replies until `batches` is closed, or until it must call `give_up`.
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
                Some(update) = self.updates.1.recv() => self.handle_update(update),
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
        let window = (SPARE_MESSAGES + MESSAGES_PER_THREAD * self.workers.values().sum::<usize>())
            .min(MAX_MESSAGES);
        // After an interrupt, packing takes no job but closes the batches.
        while (self.out.len() < window && self.bytes_out < MAX_BYTES_OUT)
            || self.control.is_stopping()
        {
            let Some(message) =
                JobMessage::pack(&mut self.waiting, |function| &self.functions[&function].heading)
            else {
                break;
            };
            self.messages_made += 1;
            self.bytes_out += message.payload.len();
            self.out.insert(
                self.messages_made,
                InFlight { message, resends: 0, sent: Instant::now(), sending: None },
            );
            self.send(self.messages_made);
        }
    }

    fn send(&mut self, batch: u64) {
        let Some(out) = self.out.get_mut(&batch) else { return };
        let module = Arc::clone(&self.functions[&out.message.function].module);
        let upload = Arc::clone(self.uploads.entry(module.sha256.clone()).or_default());
        let (bus, updates, payload) =
            (self.bus.clone(), self.updates.0.clone(), Arc::clone(&out.message.payload));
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
                updates.send(Update::ServerError(error.to_string())).ok();
                sleep(PAUSE).await;
            }
        });
        out.sent = Instant::now();
        out.sending.replace(sending).iter().for_each(AbortHandle::abort);
    }

    fn handle_update(&mut self, update: Update) {
        let (batch, payload) = match update {
            Update::ServerError(error) => return self.server_error = Some(error),
            Update::Reply(batch, payload) => (batch, payload.unwrap_or_default()),
        };
        // A reply to a message that is no longer in flight is a duplicate.
        let Some(mut out) = self.out.remove(&batch) else { return };
        (self.has_new_reply, self.trouble_since) = (true, None);
        let mut rest = Unpacker::new(&payload);
        let results =
            read_heading(&mut rest).and_then(|heading| parse(&heading)).and_then(|reply: Reply| {
                let name: String =
                    reply.worker.chars().filter(|c| !c.is_control()).take(80).collect();
                let place = Place::Worker(name.as_str().into());
                self.workers.insert(name, reply.threads.min(MAX_MESSAGES));
                if matches!(reply.outcome, Outcome::Missing) && out.resends < MAX_RESENDS {
                    self.uploads.clear();
                    return Err(Failure::new("the worker found no module or no inputs"));
                }
                out.message.unpack(reply.outcome, &mut rest, &place)
            });
        let results = match results {
            Ok(results) => results,
            Err(cause) if out.resends < MAX_RESENDS => {
                log::info!("sending batch {batch} again: {cause}");
                self.out.insert(batch, InFlight { resends: out.resends + 1, ..out });
                return self.send(batch);
            }
            Err(cause) => out
                .message
                .fail_all(&format!("the workers' replies are malformed: {cause}"), &Place::Outside),
        };
        self.bytes_out -= out.message.payload.len();
        out.sending.iter().for_each(AbortHandle::abort);
        out.message.finish(results);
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
        let trouble = if std::mem::take(&mut self.has_new_reply) {
            return Ok(());
        } else if self.bus.client.connection_state() != State::Connected {
            format!("the connection to the NATS server {url} is lost")
        } else if let Some(error) = server_error {
            self.server.unusable(&error)
        } else if !matches!(
            timeout(2 * CHECK_EVERY, self.bus.client.request(WORKER_PING, "".into())).await,
            Ok(Ok(_))
        ) {
            format!("there is no worker; start one with `flowr --worker {url}`")
        } else {
            self.trouble_since = None;
            self.resend_lost_messages().await;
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

    /// Sends every message again if all have been in flight for long while the workers are idle,
    /// which means that they were lost.
    async fn resend_lost_messages(&mut self) {
        let is_old = |out: &InFlight| out.sent.elapsed() > 2 * ACK_WAIT;
        if self.out.values().all(is_old) && self.bus.is_idle().await.unwrap_or(false) {
            self.losses += 1;
            Vec::from_iter(self.out.keys().copied()).into_iter().for_each(|batch| self.send(batch));
        }
    }
}

/// Returns a function for another thread to call, which makes the workers drop the jobs of a run
/// that cannot clean up.
fn exit_hook(bus: Bus, run: String) -> impl Fn() {
    let runtime = tokio::runtime::Handle::current();
    move || {
        let (bus, run, (said, heard)) = (bus.clone(), run.clone(), std::sync::mpsc::channel());
        runtime.spawn(async move { said.send(bus.announce_end(&run).await.is_ok()) });
        heard.recv_timeout(EXIT_HOOK_WITHIN).ok();
    }
}

async fn listen(
    bus: Bus,
    run: String,
    mut results: PullConsumer,
    updates: UnboundedSender<Update>,
) {
    loop {
        let connections = bus.connections();
        let pulled = async {
            let mut messages = pin!(bus::pull(&results, MAX_MESSAGES).await?);
            while let Some(message) = messages.next().await.transpose()? {
                if let Some(Address { batch, .. }) = Address::of(&message) {
                    updates.send(Update::Reply(batch, bus.open(&message, &run).await?))?;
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
