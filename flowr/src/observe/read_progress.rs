//! How far a long read has got: its bytes, its rate and the time left.

use std::collections::VecDeque;
use std::io;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{RecvTimeoutError, Sender};

use super::status_line::StatusLine;
use crate::reads::{ReadCounts, Reads};

const REDRAW_EVERY: Duration = Duration::from_millis(250);
/// A read is long once it has taken this time and given this many bytes.
const LONG_TIME: Duration = Duration::from_secs(1);
const LONG_BYTES: u64 = 1 << 20;
/// The rate is that of the last stretch of this length.
const RATE_WINDOW: Duration = Duration::from_secs(5);

/// Follows the counts of a run's reads over time.
#[derive(Default)]
pub(super) struct ReadRate {
    /// The time and the count of bytes at each recent look.
    samples: VecDeque<(Duration, u64)>,
}

impl ReadRate {
    /// Describes the reading, if a long one is going on.
    pub(super) fn describe(&mut self, counts: ReadCounts, now: Duration) -> Option<String> {
        let ReadCounts { bytes, bytes_left, open, open_without_size, closed } = counts;
        self.samples.push_back((now, bytes));
        while self.samples.get(1).is_some_and(|(time, _)| *time + RATE_WINDOW <= now) {
            self.samples.pop_front();
        }
        let (then, bytes_then) = self.samples[0];
        if open == 0 || now < LONG_TIME || bytes < LONG_BYTES || then == now {
            return None;
        }
        let rate = (bytes - bytes_then) as f64 / (now - then).as_secs_f64();
        let mut text = format!("read {}", size(bytes as f64));
        let has_size = open_without_size == 0;
        // After one file there may be any number of others, so the whole is not known.
        if has_size && closed == 0 {
            let whole = (bytes + bytes_left) as f64;
            text += &format!(" of {} ({}%)", size(whole), (bytes as f64 / whole * 100.0).floor());
        }
        text += &format!(", {}/s", size(rate));
        if has_size && rate > 0.0 {
            let scope = if closed == 0 { "" } else { " in this file" };
            text += &format!(", {} left{scope}", time((bytes_left as f64 / rate).ceil() as u64));
        }
        Some(text)
    }
}

fn size(bytes: f64) -> String {
    let units = [("TiB", 40), ("GiB", 30), ("MiB", 20), ("KiB", 10)];
    let mut scaled = units.into_iter().map(|(unit, bits)| (unit, bytes / (1u64 << bits) as f64));
    match scaled.find(|(_, count)| *count >= 1.0) {
        Some((unit, count)) => format!("{count:.1} {unit}"),
        None => format!("{bytes:.0} B"),
    }
}

fn time(seconds: u64) -> String {
    match seconds {
        ..60 => format!("{seconds} s"),
        60..3600 => format!("{} min {} s", seconds / 60, seconds % 60),
        _ => format!("{} h {} min", seconds / 3600, seconds / 60 % 60),
    }
}

/// A thread that keeps the status line up to date while a long read goes on. The run itself may be
/// in one job for all that time. Dropping this erases the line.
pub(crate) struct ReadProgress {
    stop: Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl ReadProgress {
    pub(crate) fn start(reads: Reads, line: StatusLine) -> io::Result<ReadProgress> {
        let (stop, stopped) = crossbeam_channel::bounded(1);
        let show = move || {
            let (start, mut rate) = (Instant::now(), ReadRate::default());
            while stopped.recv_timeout(REDRAW_EVERY) == Err(RecvTimeoutError::Timeout) {
                match rate.describe(reads.counts(), start.elapsed()) {
                    // In the background, the line would be drawn over the shell's prompt.
                    _ if !is_in_the_foreground() => {}
                    Some(text) => line.draw(&text),
                    None => line.erase(),
                }
            }
            if is_in_the_foreground() {
                line.erase();
            }
        };
        let thread = thread::Builder::new().name("flowr-progress".into()).spawn(show)?;
        Ok(ReadProgress { stop, thread: Some(thread) })
    }
}

impl Drop for ReadProgress {
    fn drop(&mut self) {
        self.stop.send(()).ok();
        self.thread.take().map(JoinHandle::join);
    }
}

fn is_in_the_foreground() -> bool {
    // SAFETY: neither call takes a pointer or changes anything, and a bad descriptor gives -1.
    unsafe { libc::tcgetpgrp(libc::STDERR_FILENO) == libc::getpgrp() }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    /// What is shown after each of these seconds, at which so many bytes have been read.
    fn shown(counts: ReadCounts, looks: &[(u64, u64)]) -> Option<String> {
        let mut rate = ReadRate::default();
        let texts = looks.iter().map(|&(seconds, bytes)| {
            rate.describe(ReadCounts { bytes, ..counts }, Duration::from_secs(seconds))
        });
        Vec::from_iter(texts).pop().flatten()
    }

    #[test]
    fn a_long_read_is_described_by_what_is_known_of_it() {
        let file = ReadCounts { open: 1, bytes_left: 3972 * MIB, ..ReadCounts::default() };
        let looks = [(0, 0), (2, 124 * MIB)];
        let text = |counts| shown(counts, &looks).unwrap();
        assert_eq!(text(file), "read 124.0 MiB of 4.0 GiB (3%), 62.0 MiB/s, 1 min 5 s left");
        assert_eq!(
            text(ReadCounts { closed: 1, bytes_left: 62 * MIB, ..file }),
            "read 124.0 MiB, 62.0 MiB/s, 1 s left in this file"
        );
        assert_eq!(text(ReadCounts { open_without_size: 1, ..file }), "read 124.0 MiB, 62.0 MiB/s");
        let stalled = shown(file, &[(0, 0), (2, 124 * MIB), (9, 124 * MIB)]).unwrap();
        assert_eq!(stalled, "read 124.0 MiB of 4.0 GiB (3%), 0 B/s");
        assert_eq!(shown(file, &[(0, 0), (60, MIB - 1)]), None);
        assert_eq!(shown(ReadCounts { open: 0, ..file }, &looks), None);
    }
}
