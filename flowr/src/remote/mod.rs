//! Running WASM jobs on other machines, through NATS JetStream. Only this module knows NATS.

mod api;
mod batch_runner;
mod bus;
mod coordinator;
mod dispatcher;
mod listener;
mod message;
mod objects;
mod provision;
mod puller;
mod retry;
mod runtime;
mod server;
mod window;
mod wire;
mod worker;

pub(crate) use coordinator::Remote;
pub(crate) use server::Server;
pub(crate) use worker::serve;
