//! A run's side of the queues. It keeps a bounded number of messages in flight, and matches replies
//! to them.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::connection::State;
use flowcore::{Failure, Unpacker};
use tokio::sync::OnceCell;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{interval, timeout};

use super::bus::{self, Address, Bus, Outgoing, Revision};
use super::listener::{self, Probe, Update};
use super::message::JobMessage;
use super::provision::{ACK_WAIT, JOBS, RETENTION};
use super::puller::Puller;
use super::retry::retry;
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
/// A refusal that has not been reported again for this long is over.
const REFUSAL_LASTS: Duration = Duration::from_secs(3);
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
    /// The lowest revision among the workers that have answered.
    reader: Revision,
    /// What the server has refused since the last check.
    refusal: Option<String>,
    last_refusal: Option<Instant>,
    /// The task that is asking whether there is a worker, if one is.
    probing: Option<AbortHandle>,
    /// Why the latest probe failed, until a check has seen that.
    failed_probe: Option<String>,
    /// When the server or the last worker was first found missing.
    trouble_since: Option<Instant>,
}

struct InFlight {
    message: JobMessage,
    resends: u32,
    /// When the server was found to have stored the message.
    sent: Instant,
    sending: Option<AbortHandle>,
    /// Whether a reply has come, whose payload is still being fetched.
    is_answered: bool,
}

impl Dispatcher {
    pub(super) async fn connect(
        server: Server,
        functions: HashMap<usize, RemoteFunction>,
        control: Control,
    ) -> Result<Dispatcher, String> {
        let (bus, run) = (Bus::new(server.connect(&control).await?), bus::new_name());
        let results = Puller::start(&bus.api, &server, Some(&run), &control).await?;
        let (updates, mut tasks) = (mpsc::unbounded_channel(), JoinSet::new());
        tasks.spawn(listener::take_results(bus.clone(), run.clone(), results, updates.0.clone()));
        tasks.spawn(listener::take_troubles(bus.clone(), run.clone(), updates.0.clone()));
        control.add_exit_hook(exit_hook(bus.clone(), run.clone()));
        Ok(Dispatcher {
            connections: bus.api.connections(),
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
            reader: Revision::Second,
            refusal: None,
            last_refusal: None,
            probing: None,
            failed_probe: None,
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
                _ = checks.tick(), if !self.out.is_empty() => if let Err(cause) = self.check() {
                    give_up(cause);
                    break;
                },
            }
            self.send_more();
        }
        self.tasks.shutdown().await;
        let is_connected = self.bus.api.client.connection_state() == State::Connected;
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
                InFlight {
                    message,
                    resends: 0,
                    sent: Instant::now(),
                    sending: None,
                    is_answered: false,
                },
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
        let reader = self.reader;
        let sending = self.tasks.spawn(async move {
            let name = format!("{}/{}", to.run, module.sha256);
            let report = |error| drop(updates.send(Update::Refusal(error)));
            let put = || bus.objects.put(&to.run, &name, &module.bytes);
            upload.get_or_init(|| retry(put, &report)).await;
            let message = Outgoing { queue: JOBS, to: &to, id: &id, payload: &payload, reader };
            bus.send(message, &report).await;
        });
        (out.sent, out.is_answered) = (Instant::now(), false);
        out.sending.replace(sending).iter().for_each(AbortHandle::abort);
    }

    fn handle_update(&mut self, update: Update) {
        match update {
            Update::Refusal(error) => {
                (self.refusal, self.last_refusal) = (Some(error), Some(Instant::now()));
            }
            Update::Announced(batch, revision) => {
                self.reader = self.reader.min(revision);
                self.out.entry(batch).and_modify(|out| out.is_answered = true);
            }
            Update::Reply(batch, payload) => self.handle_reply(batch, &payload.unwrap_or_default()),
            Update::Probed(probe) => self.handle_probe(probe),
        }
    }

    fn handle_reply(&mut self, batch: u64, payload: &[u8]) {
        // A reply to a message that is no longer in flight is a duplicate.
        let Some(mut out) = self.out.remove(&batch) else { return };
        (self.has_new_reply, self.trouble_since) = (true, None);
        let mut rest = Unpacker::new(payload);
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
    fn check(&mut self) -> Result<(), String> {
        let connections = self.bus.api.connections();
        let has_reconnected = std::mem::replace(&mut self.connections, connections) != connections;
        for out in self.out.values_mut() {
            if out.sending.as_ref().is_some_and(|sending| !sending.is_finished()) {
                out.sent = Instant::now();
            }
        }
        self.resend(|out| has_reconnected || out.sent.elapsed() > RETENTION);
        let (refusal, failed_probe) = (self.refusal.take(), self.failed_probe.take());
        let trouble = if std::mem::take(&mut self.has_new_reply) {
            return Ok(());
        } else if self.bus.api.client.connection_state() != State::Connected {
            format!("the connection to the NATS server {} is lost", self.server.url)
        } else if let Some(error) = refusal {
            self.server.refusing(&error)
        } else if self.is_refused() {
            return Ok(());
        } else {
            self.probe();
            let Some(trouble) = failed_probe else { return Ok(()) };
            trouble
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

    fn is_refused(&self) -> bool {
        self.last_refusal.is_some_and(|last| last.elapsed() < REFUSAL_LASTS)
    }

    /// Starts to find out why no reply has come, unless every reply is on its way.
    fn probe(&mut self) {
        if self.out.values().all(|out| out.is_answered) {
            self.trouble_since = None;
        } else if self.probing.as_ref().is_none_or(AbortHandle::is_finished) {
            let probe = listener::probe(self.bus.clone(), self.run.clone(), self.updates.0.clone());
            self.probing = Some(self.tasks.spawn(probe));
        }
    }

    fn handle_probe(&mut self, probe: Probe) {
        self.failed_probe = match probe {
            Probe::NoWorker => Some(format!(
                "there is no worker; start one with `flowr --worker {}`",
                self.server.url
            )),
            Probe::Refused(error) => Some(self.server.refusing(&error)),
            Probe::Busy => None,
            // A message that was stored well before the queues were found empty has been lost.
            Probe::Idle(since) => {
                let is_lost = |out: &InFlight| {
                    !out.is_answered && since.saturating_duration_since(out.sent) > 2 * ACK_WAIT
                };
                self.losses += u64::from(self.out.values().any(is_lost));
                self.resend(is_lost);
                None
            }
        };
        if self.failed_probe.is_none() && !self.is_refused() {
            self.trouble_since = None;
        }
    }

    /// Sends again the unanswered messages that are in doubt.
    fn resend(&mut self, is_in_doubt: impl Fn(&InFlight) -> bool) {
        let doubtful = self.out.iter().filter(|(_, out)| !out.is_answered && is_in_doubt(out));
        for batch in Vec::from_iter(doubtful.map(|(batch, _)| *batch)) {
            self.send(batch);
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
