//! Running WASM jobs on other machines, through NATS JetStream. Only this module knows NATS.

mod batch_runner;
mod bus;
mod coordinator;
mod dispatcher;
mod message;
mod runtime;
mod server;
mod wire;
mod worker;

pub(crate) use coordinator::Remote;
pub(crate) use server::Server;
pub(crate) use worker::serve;
