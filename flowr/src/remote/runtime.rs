//! Starts the async runtime that talks to the server.

/// The stack size of the threads that a worker computes on, with room for a guest's stack.
const STACK_BYTES: usize = 8 << 20;

pub(super) fn new_runtime() -> Result<tokio::runtime::Runtime, String> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .thread_stack_size(STACK_BYTES)
        .build();
    runtime.map_err(|error| format!("cannot start the network's thread: {error}"))
}
