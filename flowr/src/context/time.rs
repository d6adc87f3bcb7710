//! `time/now` and `time/tick`.

use std::time::{Duration, SystemTime};

use flowcore::units::parse_duration;
use flowcore::{Failure, Outputs, Value};

use super::Context;
use crate::batch::Batch;
use crate::layout::Layout;

/// Where a `tick` function is in its count.
pub(super) struct Ticker {
    pub count: u64,
    pub due: Duration,
}

/// Reads a duration from a number of seconds, or from text such as `300ms`.
pub(super) fn duration_input(value: &Value, name: &str) -> Result<Duration, Failure> {
    let parsed = match value.as_f64() {
        Some(seconds) => parse_duration(&format!("{seconds}s")),
        None => parse_duration(value.as_str().unwrap_or("null")),
    };
    parsed.map_err(|cause| Failure::new(format!("input `{name}`: {cause}")))
}

pub(super) fn give_now(date: SystemTime, outputs: &mut Outputs) -> Result<(), Failure> {
    let since_1970 = date.duration_since(SystemTime::UNIX_EPOCH);
    let millis =
        since_1970.map_err(|_| Failure::new("the clock is set before 1970"))?.as_millis() as u64;
    outputs.set(0, millis as f64 / 1000.0);
    outputs.set(1, millis);
    outputs.set(2, humantime::format_rfc3339_millis(date).to_string());
    Ok(())
}

impl Context<'_> {
    /// Takes a turn of `time/tick`. The function's first job never ends, and gives a row for each
    /// tick.
    pub(super) fn tick(&mut self, layout: &Layout, batch: &mut Batch) {
        batch.unused = batch.jobs;
        let positive = |interval: Duration| match interval.is_zero() {
            true => Err(Failure::new("input `interval` must be more than zero")),
            false => Ok(interval),
        };
        let interval = match duration_input(&batch.inputs[0], "interval").and_then(positive) {
            Ok(interval) => interval,
            Err(cause) => {
                return layout.fail_and_complete(&mut batch.inputs, &mut batch.results, cause);
            }
        };
        let now = self.control.clock().now();
        let ticker = self
            .tickers
            .entry(batch.instance())
            .or_insert(Ticker { count: 0, due: now + interval });
        if ticker.due <= now {
            ticker.count += 1;
            // Ticks that were missed are not made up for.
            ticker.due =
                Some(ticker.due + interval).filter(|due| *due > now).unwrap_or(now + interval);
            layout.add_row(&mut batch.inputs, false, &mut batch.results, |_, outputs| {
                outputs.set(0, ticker.count);
                Ok(())
            });
        }
        (batch.asleep, batch.wake_at) = (true, Some(ticker.due));
    }
}
