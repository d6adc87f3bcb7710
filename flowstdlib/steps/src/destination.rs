//! What a step asks of the runner for its requests, beyond sending them.

use std::time::Duration;

use flowcore::Failure;

/// Stands for the port in the command of a server. No real argument can hold it.
pub const PORT: &str = "\0port\0";

/// The way to a server that several steps share.
#[derive(Clone, Debug)]
pub struct Destination {
    /// What a request waits for before it is sent.
    pub limit: Limit,
    /// The server that gets the request, in place of the host in its URL.
    pub server: Option<Server>,
}

/// A limit on requests. All that have an equal one count together.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Limit {
    /// Tells it from others with the same numbers. It may hold a secret, and so is never shown.
    pub name: String,
    /// The most requests at once.
    pub max_parallel: usize,
    /// The least time between the starts of two requests.
    pub interval: Duration,
    /// How long a request may wait for its turn before it fails.
    pub max_wait: Option<Duration>,
}

/// A server that the runner starts on a loopback port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Server {
    /// The program and its arguments, in which [`PORT`] may occur.
    pub command: Vec<String>,
    /// The path that gives a 2xx once it is ready. Without one, any status below 500 will do.
    pub health: Option<String>,
    /// How long it may take to become ready.
    pub start_timeout: Duration,
}

/// An answer that a step cannot use.
pub struct Rejection {
    /// Why not.
    pub cause: Failure,
    /// The least pause before another try, or `None` if that would end the same way.
    pub pause: Option<Duration>,
}
