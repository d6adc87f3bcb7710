//! The rayon thread pool, which is started only when some batch is worth handing over.

use std::sync::{Arc, OnceLock};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::shared_batch::SharedBatch;

/// The stack size of a pool thread. It has room for a host function and for dropping the deepest
/// value.
const STACK_BYTES: usize = 8 << 20;

pub(crate) struct Pool {
    threads: usize,
    started: OnceLock<Option<ThreadPool>>,
}

impl Pool {
    pub(crate) fn new(threads: usize) -> Pool {
        Pool { threads, started: OnceLock::new() }
    }

    pub(crate) fn threads(&self) -> usize {
        self.threads
    }

    /// Starts the batch on the pool. Returns false if there is no pool, so that the caller must run
    /// the batch itself.
    pub(super) fn spawn(&self, batch: &Arc<SharedBatch>) -> bool {
        let Some(pool) = self.started.get_or_init(|| self.start()) else { return false };
        for _ in 0..batch.chunks().min(self.threads) {
            let batch = Arc::clone(batch);
            pool.spawn_fifo(move || batch.work(rayon::current_thread_index().map_or(0, |n| n + 1)));
        }
        true
    }

    fn start(&self) -> Option<ThreadPool> {
        if self.threads == 1 {
            return None;
        }
        let builder = ThreadPoolBuilder::new().num_threads(self.threads).stack_size(STACK_BYTES);
        let pool = builder.thread_name(|index| format!("flowr-{}", index + 1)).build();
        pool.inspect_err(|error| log::warn!("running on one thread: {error}")).ok()
    }
}
