//! Ctrl-C and SIGTERM: the first ends the run in good order, and the second ends it at once.

use std::io;
use std::sync::{Arc, OnceLock};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::control::Control;

/// Returns where the exit status appears once a signal has come.
pub(super) fn watch(control: Control) -> io::Result<Arc<OnceLock<u8>>> {
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    let status = Arc::new(OnceLock::new());
    let seen = Arc::clone(&status);
    std::thread::Builder::new().name("flowr-signals".into()).spawn(move || {
        for signal in signals.forever() {
            if seen.set(128 + signal as u8).is_err() {
                signal_hook::low_level::exit(128 + signal);
            }
            control.stop();
        }
    })?;
    Ok(status)
}
