//! Ticks the engine's epoch while any guest runs, so that a guest can be interrupted.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::thread::{self, Thread};
use std::time::Duration;

use wasmtime::Engine;

const TICK: Duration = Duration::from_millis(10);

pub(super) struct Clock {
    state: Arc<State>,
    thread: Thread,
}

#[derive(Default)]
struct State {
    guests_running: AtomicUsize,
    is_parked: AtomicBool,
}

/// A guard that keeps the clock ticking while it lives.
pub(super) struct Ticking<'a>(&'a State);

impl Clock {
    pub(super) fn start(engine: Engine) -> std::io::Result<Clock> {
        let state = Arc::new(State::default());
        let watched = Arc::downgrade(&state);
        let thread = thread::Builder::new().name("flowr-clock".into());
        let thread = thread.spawn(move || tick(&engine, &watched))?.thread().clone();
        Ok(Clock { state, thread })
    }

    pub(super) fn keep_ticking(&self) -> Ticking<'_> {
        self.state.guests_running.fetch_add(1, SeqCst);
        if self.state.is_parked.load(SeqCst) && self.state.is_parked.swap(false, SeqCst) {
            self.thread.unpark();
        }
        Ticking(&self.state)
    }
}

fn tick(engine: &Engine, watched: &Weak<State>) {
    let is_idle = |state: Arc<State>| {
        // The flag is set before the count is read, so a guest that starts now either is counted or
        // sees the flag.
        state.is_parked.store(true, SeqCst);
        state.guests_running.load(SeqCst) == 0
    };
    while let Some(is_idle) = watched.upgrade().map(is_idle) {
        if is_idle {
            thread::park();
        }
        thread::sleep(TICK);
        engine.increment_epoch();
    }
}

impl Drop for Ticking<'_> {
    fn drop(&mut self) {
        self.0.guests_running.fetch_sub(1, SeqCst);
    }
}

impl Drop for Clock {
    fn drop(&mut self) {
        // The thread ends when it wakes to find the state gone.
        drop(std::mem::take(&mut self.state));
        self.thread.unpark();
    }
}
