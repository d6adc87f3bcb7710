//! The time of a run, which tests replace so that they never really wait.

use std::time::{Duration, Instant, SystemTime};

#[derive(Debug)]
pub(crate) enum Clock {
    Real(Instant),
    /// A clock that stands still while there is work to do, and jumps to whatever moment is waited
    /// for.
    #[cfg(test)]
    Virtual(std::sync::Mutex<Duration>),
}

impl Clock {
    /// Returns the time since the run began.
    pub(crate) fn now(&self) -> Duration {
        match self {
            Clock::Real(start) => start.elapsed(),
            #[cfg(test)]
            Clock::Virtual(now) => *now.lock().unwrap(),
        }
    }

    pub(crate) fn date(&self) -> SystemTime {
        match self {
            Clock::Real(_) => SystemTime::now(),
            #[cfg(test)]
            Clock::Virtual(_) => SystemTime::UNIX_EPOCH + self.now(),
        }
    }

    /// Returns how long to wait for an event before it is `moment`. `is_busy` says that another
    /// thread is working for this run, and is sure to send an event.
    #[cfg_attr(not(test), allow(unused_variables))]
    pub(crate) fn time_until(&self, moment: Duration, is_busy: bool) -> Duration {
        match self {
            Clock::Real(start) => moment.saturating_sub(start.elapsed()),
            #[cfg(test)]
            Clock::Virtual(now) => {
                let mut now = now.lock().unwrap();
                if is_busy && moment > *now {
                    return Duration::MAX;
                }
                *now = moment.max(*now);
                Duration::ZERO
            }
        }
    }
}
