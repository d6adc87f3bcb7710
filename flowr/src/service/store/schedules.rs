//! Starts the runs of schedules. A time and its run are stored together, so it fires once.

use flowcore::service::{CatchUp, Overlap, Schedule, Times};
use flowcore::{Object, Value};
use rusqlite::params;

use super::db::{Fault, Result};
use super::runs::Place;
use super::state::State;
use crate::service::catalog::Version;
use crate::service::new_run::{NewRun, Trigger};
use crate::service::time::{self, SECOND, Time};

/// A time that the server notices later than this was missed, as when the machine has slept.
const GRACE: Time = 60 * SECOND;
/// The most times of one schedule that are dealt with in one go.
const BATCH: usize = 100;

/// Returns the first time of a schedule after this one, if it has any.
pub(in crate::service) fn next_time(times: &Times, after: Time) -> Option<Time> {
    let next = flowexpr::schedule::next_after(times, time::to_system(after));
    next.ok().flatten().map(time::from_system)
}

/// Returns the last time of a schedule that is after `after`, and not after `until`.
fn last_time(times: &Times, after: Time, until: Time) -> Option<Time> {
    let has_one_after = |time| next_time(times, time).filter(|next| *next <= until);
    has_one_after(after)?;
    let (mut low, mut high) = (after, until);
    while high - low > 1 {
        let middle = low + (high - low) / 2;
        *(if has_one_after(middle).is_some() { &mut low } else { &mut high }) = middle;
    }
    has_one_after(low)
}

impl State {
    /// Makes the stored schedules those of the flows. One that is new or changed begins now, so it
    /// has missed nothing.
    pub(super) fn load_schedules(&mut self, now: Time) -> Result<()> {
        self.schedules.clear();
        for (flow, current) in self.catalog.all() {
            let schedule = current.ok().and_then(|it| it.flow.manifest.service.schedule.clone());
            let Some(Schedule { times, .. }) = schedule else { continue };
            self.db.execute(
                "INSERT INTO schedules VALUES (?1, ?2, ?3)
                 ON CONFLICT DO UPDATE SET times = ?2, done_until = ?3 WHERE times != ?2",
                params![flow, serde_json::to_string(&times).map_err(Fault::new)?, now],
            )?;
            self.schedules.insert(flow, now);
        }
        for flow in self.db.values::<String>("SELECT flow FROM schedules", [])? {
            let is_unloadable = self.catalog.current(&flow).is_some_and(|it| it.is_err());
            if !self.schedules.contains_key(&flow) && !is_unloadable {
                self.db.execute("DELETE FROM schedules WHERE flow = ?", [flow])?;
            }
        }
        Ok(())
    }

    pub(super) fn fire_schedules(&mut self, now: Time) -> Result<()> {
        let due = self.schedules.iter().filter(|(_, at)| **at <= now);
        for flow in Vec::from_iter(due.map(|(flow, _)| flow.clone())) {
            let next = match &self.catalog.current(&flow) {
                Some(Ok(version))
                    if let Some(schedule) = &version.flow.manifest.service.schedule =>
                {
                    self.fire((&flow, version), schedule, now)?
                }
                _ => None,
            };
            self.schedules.insert(flow, next.unwrap_or(Time::MAX));
        }
        Ok(())
    }

    /// Deals with the times that have come. Returns when to look again.
    fn fire(
        &mut self,
        flow: (&str, &Version),
        schedule: &Schedule,
        now: Time,
    ) -> Result<Option<Time>> {
        let (name, times) = (flow.0, &schedule.times);
        let sql = "SELECT done_until FROM schedules WHERE flow = ?";
        let stored = self.db.value(sql, [name])?.unwrap_or(now);
        let missed_until = self.started_at.max(now - GRACE).min(now);
        let mut done_until = match schedule.catch_up {
            CatchUp::All => stored,
            CatchUp::Last => last_time(times, stored, missed_until).map_or(stored, |last| last - 1),
            CatchUp::None => stored.max(missed_until),
        };
        let mut next = next_time(times, done_until);
        for _ in 0..BATCH {
            let Some(time) = next.filter(|time| *time <= now) else { break };
            if self.queue_refusal().is_some() {
                next = Some(now + SECOND);
                break;
            }
            self.start_scheduled(flow, schedule.overlap, time, time <= missed_until)?;
            (done_until, next) = (time, next_time(times, time));
        }
        let sql = "UPDATE schedules SET done_until = ?1 WHERE flow = ?2 AND done_until != ?1";
        self.db.execute(sql, params![done_until, name])?;
        Ok(next)
    }

    fn start_scheduled(
        &mut self,
        (name, version): (&str, &Version),
        overlap: Overlap,
        time: Time,
        was_missed: bool,
    ) -> Result<()> {
        let sql = "SELECT 1 FROM runs INDEXED BY runs_by_schedule
            WHERE flow = ? AND finished_at IS NULL AND started_by = 'schedule'";
        let overlaps = overlap != Overlap::Allow && self.db.exists(sql, [name])?;
        // The times that are caught up all come at once, so to skip them would undo `catch_up`.
        if overlaps && overlap == Overlap::Skip && !was_missed {
            return Ok(());
        }
        let input = match version.flow.manifest.first_record {
            Some(_) => Object::from_iter([("scheduled_for", time::show(time).into())]).into(),
            None => Value::Null,
        };
        let none = Object::default();
        let new =
            NewRun::new(&self.catalog, (name, version), Trigger::Schedule, (&input, &none), &none)
                .unwrap_or_else(|_| {
                    NewRun::unchecked(name, &version.hash, Trigger::Schedule, &input)
                });
        self.insert_run(&new, Place { follows_its_schedule: overlaps, ..Place::default() })
            .map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_missed_time_is_found_without_walking_through_the_others() {
        let every_second = Times::Every(1_000_000);
        assert_eq!(last_time(&every_second, 0, (1 << 50) + 7), Some((1 << 50) / SECOND * SECOND));
        assert_eq!(last_time(&every_second, 0, 3 * SECOND), Some(3 * SECOND));
        assert_eq!(last_time(&every_second, 3 * SECOND, 4 * SECOND - 1), None);
    }
}
