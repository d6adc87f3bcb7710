//! `--progress`: one line of counts and rates at the bottom of a terminal.

use std::time::Duration;

use super::observer::View;
use super::read_progress::ReadRate;
use super::status_line::StatusLine;
use crate::reads::Reads;

const REDRAW_EVERY: Duration = Duration::from_millis(250);
const BUSIEST_SHOWN: usize = 6;

pub(crate) struct Progress {
    line: StatusLine,
    reads: Reads,
    read_rate: ReadRate,
    drawn_at: Duration,
    /// Each function's count of jobs when the line was last drawn.
    jobs: Vec<u64>,
}

impl Progress {
    pub(crate) fn new(reads: Reads, line: StatusLine) -> Progress {
        let (read_rate, drawn_at) = (ReadRate::default(), Duration::ZERO);
        Progress { line, reads, read_rate, drawn_at, jobs: Vec::new() }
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
            (0..functions.len()).map(|id| view.jobs(id)).collect(),
        );
        let added = |id: usize| self.jobs[id] - before.get(id).unwrap_or(&0);
        let counts = |jobs: u64, added: u64| {
            format!("{} ({}/s)", abbreviate(jobs as f64), abbreviate(added as f64 / seconds))
        };

        let mut busiest: Vec<usize> = (0..functions.len()).collect();
        let total = counts(self.jobs.iter().sum(), busiest.iter().copied().map(added).sum());
        busiest.retain(|id| !functions[*id].only_serves_a_step());
        busiest.sort_by_key(|id| std::cmp::Reverse(self.jobs[*id]));
        let read = self.read_rate.describe(self.reads.counts(), now);
        let read = read.map(|text| text + " | ").unwrap_or_default();
        let mut line = format!("{}s  {read}jobs {total}", now.as_secs());
        for id in busiest.into_iter().take(BUSIEST_SHOWN) {
            line += &format!(
                " | {} {}",
                functions[id].path.escape_debug(),
                counts(self.jobs[id], added(id))
            );
        }
        self.line.draw(&line);
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.line.erase();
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
