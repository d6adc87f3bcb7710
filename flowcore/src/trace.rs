//! What `flowc test` must know of the traces that `flowr` writes and reads.

/// How the error of a run begins when its `--answers` do not fit the flow.
pub const MISMATCH: &str = "the flow no longer matches its trace";
