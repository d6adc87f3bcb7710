//! `--progress`: one line of counts and rates at the bottom of a terminal.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use super::observer::View;

const REDRAW_EVERY: Duration = Duration::from_millis(250);
const BUSIEST_SHOWN: usize = 6;

#[derive(Default)]
pub(crate) struct Progress {
    is_shown: Arc<AtomicBool>,
    drawn_at: Duration,
    /// Each function's count of jobs when the line was last drawn.
    jobs: Vec<u64>,
}

/// A stream that shares the terminal, and erases the progress line before it writes.
struct Sharing<W> {
    stream: W,
    is_shown: Arc<AtomicBool>,
}

impl Progress {
    pub(crate) fn share<W: Write>(&self, stream: W) -> impl Write + use<W> {
        Sharing { stream, is_shown: Arc::clone(&self.is_shown) }
    }

    pub(crate) fn due(&self) -> Duration {
        self.drawn_at + REDRAW_EVERY
    }

    pub(crate) fn draw_if_due(&mut self, view: View, now: Duration) {
        if now < self.due() {
            return;
        }
        let functions = &view.program.manifest.functions;
        let seconds = (now - std::mem::replace(&mut self.drawn_at, now)).as_secs_f64();
        let before = std::mem::replace(
            &mut self.jobs,
            (0..functions.len()).map(|id| view.scheduler.jobs_done(id)).collect(),
        );
        let added = |id: usize| self.jobs[id] - before.get(id).unwrap_or(&0);
        let counts = |jobs: u64, added: u64| {
            format!("{} ({}/s)", abbreviate(jobs as f64), abbreviate(added as f64 / seconds))
        };

        let mut busiest: Vec<usize> = (0..functions.len()).collect();
        let total = counts(self.jobs.iter().sum(), busiest.iter().copied().map(added).sum());
        busiest.sort_by_key(|id| std::cmp::Reverse(self.jobs[*id]));
        let mut line = format!("{}s  jobs {total}", now.as_secs());
        for id in busiest.into_iter().take(BUSIEST_SHOWN) {
            line += &format!(
                " | {} {}",
                functions[id].path.escape_debug(),
                counts(self.jobs[id], added(id))
            );
        }
        // With wrapping off, a long line stays one line on a terminal of any width.
        io::stderr().write_all(format!("\r\x1b[?7l{line}\x1b[K\x1b[?7h").as_bytes()).ok();
        self.is_shown.store(true, Relaxed);
    }
}

fn erase(is_shown: &AtomicBool) {
    if is_shown.swap(false, Relaxed) {
        io::stderr().write_all(b"\r\x1b[K").ok();
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        erase(&self.is_shown);
    }
}

impl<W: Write> Write for Sharing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        erase(&self.is_shown);
        self.stream.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}

fn abbreviate(count: f64) -> String {
    match count {
        ..1e4 => format!("{count:.0}"),
        ..1e6 => format!("{:.0}k", count / 1e3),
        ..1e9 => format!("{:.1}M", count / 1e6),
        _ => format!("{:.1}G", count / 1e9),
    }
}
