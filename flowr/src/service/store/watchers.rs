//! Tells those who wait for a run that it has changed on disk.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::watch::{Receiver, Sender};

use super::status::Status;
use crate::locking::lock;

#[derive(Clone, Default)]
pub(in crate::service) struct Watchers(Arc<Mutex<HashMap<i64, Sender<Option<Status>>>>>);

pub(in crate::service) struct Watch {
    watchers: Watchers,
    run: i64,
    receiver: Receiver<Option<Status>>,
}

impl Watchers {
    fn all(&self) -> MutexGuard<'_, HashMap<i64, Sender<Option<Status>>>> {
        lock(&self.0)
    }

    pub(in crate::service) fn watch(&self, run: i64) -> Watch {
        let receiver = self.all().entry(run).or_insert_with(|| Sender::new(None)).subscribe();
        Watch { watchers: self.clone(), run, receiver }
    }

    pub(super) fn tell(&self, changed: &HashMap<i64, Option<Status>>) {
        let all = self.all();
        for (run, status) in changed {
            if let Some(sender) = all.get(run) {
                sender.send_modify(|latest| *latest = status.or(*latest));
            }
        }
    }
}

impl Watch {
    /// Waits for a change. Returns the run's latest status, if it has had a new one while watched.
    pub(in crate::service) async fn changed(&mut self) -> Option<Status> {
        // The sender lives as long as any watch.
        self.receiver.changed().await.ok();
        *self.receiver.borrow_and_update()
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut all = self.watchers.all();
        // The receiver is let go under the lock, so that of two last watches one sees no other.
        self.receiver = Sender::new(None).subscribe();
        if all.get(&self.run).is_some_and(|sender| sender.receiver_count() == 0) {
            all.remove(&self.run);
        }
    }
}
