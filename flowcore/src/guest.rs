//! The names and flags of the guest interfaces, as `docs/guest-interface.md` has them.

/// The memory that holds the buffers, in both interfaces that have any.
pub const MEMORY: &str = "memory";
/// Optional, and called once before any other export.
pub const INITIALIZE: &str = "_initialize";

/// MessagePack 1: gives the input buffer.
pub const INPUT: &str = "flow1_input";
/// MessagePack 1: the start of each function's export.
pub const FUNCTION_PREFIX: &str = "flow1_fn_";
/// MessagePack 1: gives the message of a panic.
pub const PANIC: &str = "flow1_panic";
/// Only the built-in library exports this, and it is never called. It says that the guest reads
/// what `Packer::keeping_digits` writes.
pub const KEEPS_DIGITS: &str = "flowstdlib_keeps_digits";

/// A result's flag: the output follows.
pub const HAS_OUTPUT: u8 = 1;
/// A result's flag: the cause of a failure follows.
pub const HAS_FAILURE: u8 = 2;
/// A result's flag: a warning follows.
pub const HAS_WARNING: u8 = 4;
/// A result's flag: the function is not to run again.
pub const COMPLETE: u8 = 8;

/// JSON: allocates the buffer.
pub const JSON_ALLOC: &str = "alloc";
/// JSON: runs a job.
pub const JSON_RUN: &str = "run_wasm";
