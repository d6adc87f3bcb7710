//! What all the runs of one runner share: limits on requests, and the servers that it has started.

mod limits;
mod server_process;
mod servers;

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::time::Duration;

use flowcore::Failure;
use flowsteps::Destination;

use super::answer::Answer;
use super::http::{Client, Request};
use crate::Options;

/// How often a request that waits looks whether it is still wanted.
const POLL: Duration = Duration::from_millis(100);

/// Dropping it stops the servers.
pub(crate) struct Shared(Access);

/// A run's access to what is shared.
#[derive(Clone)]
pub(super) struct Access(Arc<(limits::Limits, servers::Servers)>);

/// Belongs to a job whose request may have to wait. If it is dropped, the request is never sent.
#[derive(Default)]
pub(crate) struct Ticket(Arc<Progress>);

/// A request leaves `QUEUED` once, for `SENT` or for `WITHDRAWN`.
#[derive(Default)]
struct Progress(AtomicU8);

const QUEUED: u8 = 0;
const SENT: u8 = 1;
const WITHDRAWN: u8 = 2;

impl Ticket {
    pub(super) fn is_sent(&self) -> bool {
        self.0.0.load(SeqCst) == SENT
    }

    /// Keeps the request from being sent. Returns false if it is too late for that.
    pub(super) fn withdraw(&self) -> bool {
        self.0.leave_for(WITHDRAWN) == WITHDRAWN
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.withdraw();
    }
}

impl Progress {
    /// Moves a queued request to this state, and returns the state that it is now in.
    fn leave_for(&self, state: u8) -> u8 {
        self.0.compare_exchange(QUEUED, state, SeqCst, SeqCst).err().unwrap_or(state)
    }

    fn check(&self) -> Result<(), Failure> {
        match self.0.load(SeqCst) {
            WITHDRAWN => Err(Failure::new("the request is no longer needed")),
            _ => Ok(()),
        }
    }
}

impl Shared {
    pub(crate) fn new(options: &Options) -> Shared {
        Shared(Access(Arc::new((limits::Limits::default(), servers::Servers::new(options)))))
    }

    pub(super) fn access(&self) -> Access {
        self.0.clone()
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.0.0.1.close();
    }
}

impl Access {
    /// Takes a place in the queue for a request. The task that it returns waits for its turn and
    /// for its server, and then calls `fetch`.
    pub(super) fn enqueue<F: FnOnce(&Client, Request) -> Answer>(
        &self,
        Destination { limit, server }: &Destination,
        (client, mut request): (Client, Request),
        fetch: F,
    ) -> (Ticket, impl FnOnce() -> Answer + use<F>) {
        let (ticket, place) = (Ticket::default(), self.0.0.join(limit));
        let (progress, shared, server) = (ticket.0.clone(), self.0.clone(), server.clone());
        let send = move || {
            let mut turn = place.wait(&progress)?;
            let lease = server.map(|server| shared.1.lease(&server, &progress)).transpose()?;
            progress.leave_for(SENT);
            progress.check()?;
            if let Some(lease) = &lease {
                request.send_to_loopback(lease.port);
            }
            turn.begin();
            Ok(fetch(lease.as_ref().map_or(&client, |lease| &lease.client), request))
        };
        (ticket, || send().unwrap_or_else(Answer::permanent))
    }
}
