//! Queues that let requests out in order, so many at once and so often.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Instant;

use flowcore::Failure;
use flowcore::units::show_duration;
use flowsteps::Limit;

use super::{POLL, Progress};
use crate::locking::lock;

#[derive(Default)]
pub(super) struct Limits(Mutex<HashMap<Limit, Arc<Mutex<Queue>>>>);

#[derive(Default)]
struct Queue {
    /// What wakes each request that waits, oldest first. Only the oldest is ever woken.
    waiting: VecDeque<Arc<Condvar>>,
    /// How many requests have their turn.
    running: usize,
    /// Whether one of those has yet to begin, as it waits for its server. No other gets its turn
    /// until then, or they would all begin together.
    is_beginning: bool,
    last_start: Option<Instant>,
}

/// A request's place in a queue, and later its turn. Dropping it gives up either.
pub(super) struct Place {
    limit: Limit,
    queue: Arc<Mutex<Queue>>,
    bell: Arc<Condvar>,
    since: Instant,
    stage: Stage,
}

#[derive(PartialEq)]
enum Stage {
    Waiting,
    Admitted,
    Begun,
}

impl Limits {
    pub(super) fn join(&self, limit: &Limit) -> Place {
        let mut queues = lock(&self.0);
        if !queues.contains_key(limit) {
            // A run's options can make a new limit, so a service must forget those that are idle.
            queues.retain(|limit, queue| {
                let is_recent = |start: Instant| start.elapsed() < limit.interval;
                Arc::strong_count(queue) > 1 || lock(queue).last_start.is_some_and(is_recent)
            });
        }
        let (queue, bell) = (queues.entry(limit.clone()).or_default().clone(), Arc::default());
        lock(&queue).waiting.push_back(Arc::clone(&bell));
        Place { limit: limit.clone(), queue, bell, since: Instant::now(), stage: Stage::Waiting }
    }
}

impl Queue {
    fn wake_the_oldest(&self) {
        self.waiting.front().inspect(|bell| bell.notify_one());
    }
}

impl Place {
    /// Waits until it is the request's turn.
    pub(super) fn wait(mut self, progress: &Progress) -> Result<Place, Failure> {
        let (Limit { max_parallel, interval, max_wait, .. }, shared) =
            (self.limit.clone(), self.queue.clone());
        let mut queue = lock(&shared);
        loop {
            progress.check()?;
            let place = queue.waiting.iter().position(|bell| Arc::ptr_eq(bell, &self.bell));
            let has_room = queue.running + place.unwrap_or(0) < max_parallel;
            let pause = queue.last_start.map(|start| interval.saturating_sub(start.elapsed()));
            let pause = pause.filter(|pause| !pause.is_zero());
            let is_held_up = !has_room || pause.is_some();
            if !is_held_up && place == Some(0) && !queue.is_beginning {
                queue.waiting.pop_front();
                queue.running += 1;
                queue.is_beginning = !interval.is_zero();
                queue.wake_the_oldest();
                self.stage = Stage::Admitted;
                return Ok(self);
            }
            let left = max_wait.map(|most| most.saturating_sub(self.since.elapsed()));
            if let Some(most) =
                max_wait.filter(|_| is_held_up && left.is_some_and(|it| it.is_zero()))
            {
                let most = show_duration(most);
                return Err(Failure::new(format!("its queue stayed full for {most} (`max_wait`)")));
            }
            let times = [pause, left.filter(|left| !left.is_zero())].into_iter().flatten();
            let woken = self.bell.wait_timeout(queue, times.fold(POLL, Ord::min));
            queue = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    /// Notes that the request goes out now.
    pub(super) fn begin(&mut self) {
        let mut queue = lock(&self.queue);
        (queue.last_start, queue.is_beginning) = (Some(Instant::now()), false);
        queue.wake_the_oldest();
        self.stage = Stage::Begun;
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut queue = lock(&self.queue);
        match self.stage {
            Stage::Waiting => queue.waiting.retain(|bell| !Arc::ptr_eq(bell, &self.bell)),
            Stage::Admitted | Stage::Begun => queue.running -= 1,
        }
        queue.is_beginning &= self.stage != Stage::Admitted;
        queue.wake_the_oldest();
    }
}
