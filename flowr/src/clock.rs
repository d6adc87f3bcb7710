//! The time of a run, which tests and `--answers` replace so that they never really wait.

use std::sync::Mutex;
use std::time::{Duration, Instant, SystemTime};

use crate::locking::lock;

#[derive(Debug)]
pub(crate) enum Clock {
    Real(Instant),
    /// The time since 1970, so that a stored deadline means the same to a later process.
    Wall,
    /// A clock that stands still while there is work to do, and jumps to whatever moment is waited
    /// for.
    Virtual(Mutex<Duration>),
}

impl Clock {
    pub(crate) fn real() -> Clock {
        Clock::Real(Instant::now())
    }

    /// Returns the time since the run began.
    pub(crate) fn now(&self) -> Duration {
        match self {
            Clock::Real(start) => start.elapsed(),
            Clock::Wall => SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
            Clock::Virtual(now) => *lock(now),
        }
    }

    pub(crate) fn date(&self) -> SystemTime {
        match self {
            Clock::Real(_) | Clock::Wall => SystemTime::now(),
            Clock::Virtual(_) => SystemTime::UNIX_EPOCH + self.now(),
        }
    }

    /// Returns how long to wait for an event before it is `moment`. `is_busy` says that another
    /// thread is working for this run, and is sure to send an event.
    pub(crate) fn time_until(&self, moment: Duration, is_busy: bool) -> Duration {
        match self {
            Clock::Real(_) | Clock::Wall => moment.saturating_sub(self.now()),
            Clock::Virtual(now) => {
                let mut now = lock(now);
                if is_busy && moment > *now {
                    return Duration::MAX;
                }
                *now = moment.max(*now);
                Duration::ZERO
            }
        }
    }
}
