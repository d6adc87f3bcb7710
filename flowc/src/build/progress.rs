//! Shows that a build is under way: a spinner on a terminal, and else one line.

use std::io::{self, Write};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::diagnostic::printable;

const TICK: Duration = Duration::from_millis(100);

pub(crate) struct Progress {
    spinner: ProgressBar,
    is_plain: bool,
}

impl Progress {
    pub(crate) fn start(source: &str, is_shown: bool) -> Progress {
        Progress::titled(&format!("building {source}"), is_shown)
    }

    pub(crate) fn titled(title: &str, is_shown: bool) -> Progress {
        let spinner = if is_shown { ProgressBar::new_spinner() } else { ProgressBar::hidden() };
        let progress = Progress { is_plain: is_shown && spinner.is_hidden(), spinner };
        let title = printable(title);
        progress.say(&title);
        if !progress.spinner.is_hidden() {
            let style =
                ProgressStyle::with_template("{spinner} {prefix} {elapsed:.dim} {wide_msg:.dim}");
            progress.spinner.set_style(style.expect("the template is valid"));
            progress.spinner.set_prefix(title);
            progress.spinner.enable_steady_tick(TICK);
        }
        progress
    }

    pub(crate) fn waiting(&self) {
        let message = "waiting for another build";
        self.say(message);
        self.spinner.set_message(message);
    }

    pub(crate) fn compiled(&self, name: &str) {
        self.spinner.set_message(format!("compiled {name}"));
    }

    fn say(&self, line: &str) {
        if self.is_plain {
            // The build goes on if nobody is listening.
            let _ = writeln!(io::stderr(), "{line}");
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.spinner.finish_and_clear();
    }
}
