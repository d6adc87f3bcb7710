//! Starts servers when they are needed, and keeps only so many, by stopping the least recently used.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use flowcore::Failure;
use flowsteps::Server;

use super::server_process::ServerProcess;
use super::{POLL, Progress};
use crate::Options;
use crate::context::http::Client;
use crate::locking::lock;

/// How long a server that did not start is not tried again, so that each record need not wait for it.
const COOL_DOWN: Duration = Duration::from_secs(30);

pub(super) struct Servers(Arc<Inner>);

struct Inner {
    options: Options,
    state: Mutex<State>,
    has_changed: Condvar,
    is_closed: AtomicBool,
}

#[derive(Default)]
struct State {
    /// The servers that take up memory, from the least recently used.
    loaded: Vec<Entry>,
    /// The servers that have lately failed to start, with when and why.
    failed: Vec<(Server, Instant, Failure)>,
    last_id: u64,
}

struct Entry {
    id: u64,
    server: Server,
    /// It is `None` while the server starts, and while it stops.
    process: Option<ServerProcess>,
    /// How many requests use it, or wait for it to start.
    users: usize,
    /// Whether it takes no more users, as it has died or must make room.
    is_leaving: bool,
}

/// Keeps a server running while a request uses it.
pub(super) struct Lease {
    pub port: u16,
    /// A client that can reach this server and nothing else.
    pub client: Client,
    _user: User,
}

struct User(Arc<Inner>, u64);

impl Servers {
    pub(super) fn new(options: &Options) -> Servers {
        Servers(Arc::new(Inner {
            options: options.clone(),
            state: Mutex::default(),
            has_changed: Condvar::new(),
            is_closed: false.into(),
        }))
    }

    /// Waits until the server is ready.
    pub(super) fn lease(&self, server: &Server, progress: &Progress) -> Result<Lease, Failure> {
        let user = self.0.join(server, progress)?;
        let mut state = lock(&self.0.state);
        loop {
            self.0.check(&mut state, server, progress)?;
            let entry = state.loaded.iter().find(|entry| entry.id == user.1);
            let entry = entry.ok_or_else(|| Failure::new("its server has been stopped"))?;
            if let Some(ServerProcess { port, client, .. }) = &entry.process {
                return Ok(Lease { port: *port, client: client.clone(), _user: user });
            }
            state = self.0.wait(state);
        }
    }

    /// Stops every server, and waits until they are gone.
    pub(super) fn close(&self) {
        self.0.is_closed.store(true, Relaxed);
        let mut state = lock(&self.0.state);
        while !state.loaded.is_empty() {
            state.loaded.retain(|entry| entry.process.is_none());
            if !state.loaded.is_empty() {
                state = self.0.wait(state);
            }
        }
    }
}

impl Inner {
    fn wait<'s>(&self, state: MutexGuard<'s, State>) -> MutexGuard<'s, State> {
        self.has_changed.wait_timeout(state, POLL).unwrap_or_else(PoisonError::into_inner).0
    }

    fn check(
        &self,
        state: &mut State,
        server: &Server,
        progress: &Progress,
    ) -> Result<(), Failure> {
        state.failed.retain(|(_, when, _)| when.elapsed() < COOL_DOWN);
        match state.failed.iter().find(|(other, ..)| other == server) {
            Some((.., cause)) => Err(cause.clone()),
            None if self.is_closed.load(Relaxed) => Err(Failure::new("the runner has ended")),
            None => progress.check(),
        }
    }

    /// Counts a request among the users of the server, which is started once there is room for it.
    fn join(self: &Arc<Self>, server: &Server, progress: &Progress) -> Result<User, Failure> {
        super::server_process::check_allowed(server, &self.options)?;
        let mut state = lock(&self.state);
        loop {
            self.check(&mut state, server, progress)?;
            for entry in &mut state.loaded {
                entry.is_leaving |= entry.process.as_mut().is_some_and(ServerProcess::has_exited);
            }
            let own = state.loaded.iter().position(|entry| entry.server == *server);
            let is_idle = |entry: &Entry| entry.users == 0 && entry.process.is_some();
            if let Some(place) = own.filter(|place| !state.loaded[*place].is_leaving) {
                let entry = state.loaded.remove(place);
                let entry = state.loaded.push_mut(entry);
                entry.users += 1;
                return Ok(User(self.clone(), entry.id));
            } else if own.is_none() && state.loaded.len() < self.options.max_servers.max(1) {
                self.start(&mut state, server)?;
            } else if let Some(entry) =
                state.loaded.iter_mut().find(|it| it.is_leaving && is_idle(it))
            {
                // Its memory is free only when it is gone, so it counts as loaded until then.
                let (id, process) = (entry.id, entry.process.take());
                drop(state);
                drop(process);
                state = lock(&self.state);
                state.loaded.retain(|entry| entry.id != id);
                self.has_changed.notify_all();
            } else if let Some(place) = state.next_to_leave() {
                state.loaded[place].is_leaving = true;
            } else {
                state = self.wait(state);
            }
        }
    }

    /// Starts a server on a thread of its own, as the request that asks for it may be given up.
    fn start(self: &Arc<Self>, state: &mut State, server: &Server) -> Result<(), Failure> {
        state.last_id += 1;
        let (id, inner, own) = (state.last_id, self.clone(), server.clone());
        let start = move || {
            let started = ServerProcess::start(&own, &inner.options, &inner.is_closed);
            let mut state = lock(&inner.state);
            match (started, state.loaded.iter_mut().find(|entry| entry.id == id)) {
                (Ok(process), Some(entry)) => entry.process = Some(process),
                (started, _) => {
                    state.loaded.retain(|entry| entry.id != id);
                    state.failed.extend(started.err().map(|cause| (own, Instant::now(), cause)));
                }
            }
            inner.has_changed.notify_all();
        };
        let thread = std::thread::Builder::new().name("flowr-server".into()).spawn(start);
        thread.map_err(|error| Failure::new(format!("cannot start its server: {error}")))?;
        let server = server.clone();
        state.loaded.push(Entry { id, server, process: None, users: 0, is_leaving: false });
        self.has_changed.notify_all();
        Ok(())
    }
}

impl State {
    /// Picks the server that is to make room, unless one is leaving already: the least recently used
    /// of the idle ones, or else of those that are ready.
    fn next_to_leave(&self) -> Option<usize> {
        let ready = self.loaded.iter().enumerate().filter(|(_, entry)| entry.process.is_some());
        let (place, _) = ready.min_by_key(|(_, entry)| entry.users > 0)?;
        self.loaded.iter().all(|entry| !entry.is_leaving).then_some(place)
    }
}

impl Drop for User {
    fn drop(&mut self) {
        let mut state = lock(&self.0.state);
        state.loaded.iter_mut().filter(|entry| entry.id == self.1).for_each(|it| it.users -= 1);
        self.0.has_changed.notify_all();
    }
}
