//! How other threads get the attention of the thread that drives a run.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crossbeam_channel::{Receiver, Sender};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    /// The batch that the driver waits for has its results.
    BatchDone,
    /// Something that a function waits for has come from the outside world.
    Answer,
    Stop,
}

#[derive(Clone, Debug)]
pub(crate) struct Control(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    is_stopping: AtomicBool,
    sender: Sender<Event>,
    receiver: Receiver<Event>,
}

impl Control {
    pub(crate) fn new() -> Control {
        let (sender, receiver) = crossbeam_channel::unbounded();
        Control(Arc::new(Inner { is_stopping: AtomicBool::new(false), sender, receiver }))
    }

    /// Asks the run to start no more jobs, and to end once it has flushed the results of the others.
    pub(crate) fn stop(&self) {
        self.0.is_stopping.store(true, Relaxed);
        self.notify(Event::Stop);
    }

    #[inline]
    pub(crate) fn is_stopping(&self) -> bool {
        self.0.is_stopping.load(Relaxed)
    }

    pub(crate) fn notify(&self, event: Event) {
        self.0.sender.send(event).expect("the receiver lives as long as the sender");
    }

    pub(crate) fn wait(&self) -> Event {
        self.0.receiver.recv().expect("the sender lives as long as the receiver")
    }

    pub(crate) fn poll(&self) -> Option<Event> {
        self.0.receiver.try_recv().ok()
    }
}
