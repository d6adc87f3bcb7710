//! Starts the async runtime that talks to the server.

/// Room for a guest's stack, on the threads that a worker computes on.
const STACK_BYTES: usize = 8 << 20;

pub(super) fn new_runtime() -> Result<tokio::runtime::Runtime, String> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .thread_stack_size(STACK_BYTES)
        .build();
    runtime.map_err(|error| format!("cannot start the network's thread: {error}"))
}
