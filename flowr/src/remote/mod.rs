//! Running WASM jobs on other machines, through NATS JetStream. Only this module knows NATS.

mod bus;
mod coordinator;
mod parcel;
mod pump;
mod server;
mod wire;
mod workbench;
mod worker;

pub(crate) use coordinator::Remote;
pub(crate) use server::Server;
pub(crate) use worker::serve;

/// Room for a guest's stack, on the threads that a worker computes on.
const STACK_BYTES: usize = 8 << 20;

fn new_runtime() -> Result<tokio::runtime::Runtime, String> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .thread_stack_size(STACK_BYTES)
        .build();
    runtime.map_err(|error| format!("cannot start the network's thread: {error}"))
}
