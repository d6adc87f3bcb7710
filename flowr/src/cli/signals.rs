//! Handles signals. The first Ctrl-C or SIGTERM ends the run in good order, and the second ends it
//! at once. SIGUSR1 pauses and resumes it.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1};
use signal_hook::iterator::Signals;

use crate::clock::Clock;
use crate::control::{Control, Event};
use crate::locking::lock;

#[derive(Clone, Default)]
pub(super) struct Watch(Arc<Mutex<Watched>>);

#[derive(Default)]
struct Watched {
    control: Option<Control>,
    /// The exit status, once a signal has asked for the end.
    status: Option<u8>,
}

impl Watch {
    pub(super) fn start() -> io::Result<Watch> {
        let mut signals = Signals::new([SIGINT, SIGTERM, SIGUSR1])?;
        let watch = Watch::default();
        let handler = watch.clone();
        let thread = std::thread::Builder::new().name("flowr-signals".into());
        thread.spawn(move || signals.forever().for_each(|signal| handler.handle(signal)))?;
        Ok(watch)
    }

    /// Makes the control of a new run, which later signals go to. A signal that came before the
    /// first run stops that run too.
    pub(super) fn new_control(&self, clock: Clock) -> Control {
        let (mut watched, control) = (self.watched(), Control::with_clock(clock));
        if watched.control.replace(control.clone()).is_some() {
            watched.status = None;
        } else if watched.status.is_some() {
            control.interrupt();
        }
        control
    }

    pub(super) fn status(&self) -> Option<u8> {
        self.watched().status
    }

    fn handle(&self, signal: i32) {
        let mut watched = self.watched();
        if signal == SIGUSR1 {
            watched.control.iter().for_each(|control| control.notify(Event::Pause));
        } else if watched.status.replace(128 + signal as u8).is_some() {
            watched.control.iter().for_each(Control::run_exit_hooks);
            signal_hook::low_level::exit(128 + signal);
        } else {
            watched.control.iter().for_each(Control::interrupt);
        }
    }

    fn watched(&self) -> MutexGuard<'_, Watched> {
        lock(&self.0)
    }
}
