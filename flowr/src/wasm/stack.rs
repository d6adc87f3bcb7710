//! The stack that guests are compiled and run on.
//!
//! Wasmtime limits how much stack a guest takes, but does not check that the thread has that much
//! left, and the process aborts if it has not. The size of a thread's stack is up to `ulimit -s` or
//! to a host program, so each thread switches to a stack of ours.

use std::cell::Cell;

use corosensei::stack::DefaultStack;

/// How much of the stack a guest's own frames may take.
pub(super) const GUEST_STACK_BYTES: usize = 1 << 20;

/// The whole stack, which also has room for the host's frames, such as those that decode the
/// deepest value.
const STACK_BYTES: usize = GUEST_STACK_BYTES + (3 << 20);

thread_local! {
    /// This thread's stack, while it is not in use.
    static SPARE: Cell<Option<DefaultStack>> = const { Cell::new(None) };
}

/// Runs `work` on the stack for guests. It fails only if there is no memory for that stack.
pub(super) fn on_guest_stack<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    let stack = SPARE.take().map_or_else(|| DefaultStack::new(STACK_BYTES), Ok);
    let mut stack = stack.map_err(|error| format!("cannot make a stack for WASM: {error}"))?;
    let result = corosensei::on_stack(&mut stack, work);
    SPARE.set(Some(stack));
    Ok(result)
}
