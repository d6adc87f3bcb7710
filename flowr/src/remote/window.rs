//! Flow control for one direction of the link to the server.
//!
//! Everything shares one TCP connection, so the renewal of a claim waits behind whatever was sent
//! before it. The window keeps that wait short, by limiting the bytes that are on their way.

use std::time::{Duration, Instant};

use tokio::sync::{Mutex, watch};

/// The most bytes that are sent in one piece.
pub(super) const CHUNK_BYTES: usize = 128 << 10;
const MAX_WINDOW: usize = 16 << 20;
/// A round trip that is shorter than this widens a window that is in use.
const QUICK: Duration = Duration::from_millis(250);
/// A round trip that is longer than this narrows the window.
const SLOW: Duration = Duration::from_millis(750);

pub(super) struct Window {
    /// Makes the transfers start in the order in which they asked.
    queue: Mutex<()>,
    bytes: watch::Sender<Bytes>,
}

struct Bytes {
    allowed: usize,
    reserved: usize,
}

/// The right to have one piece of a transfer on its way at a time.
pub(super) struct Permit<'a> {
    window: &'a Window,
    bytes: usize,
}

impl Window {
    pub(super) fn new() -> Window {
        let bytes = Bytes { allowed: 2 * CHUNK_BYTES, reserved: 0 };
        Window { queue: Mutex::new(()), bytes: watch::Sender::new(bytes) }
    }

    pub(super) fn size(&self) -> usize {
        self.bytes.borrow().allowed
    }

    /// Waits until there is room for a piece of this size. A piece that is larger than the window
    /// goes alone.
    pub(super) async fn reserve(&self, bytes: usize) -> Permit<'_> {
        let _turn = self.queue.lock().await;
        let has_room = |now: &Bytes| now.reserved == 0 || now.reserved + bytes <= now.allowed;
        drop(self.bytes.subscribe().wait_for(has_room).await);
        self.bytes.send_modify(|now| now.reserved += bytes);
        Permit { window: self, bytes }
    }
}

impl Permit<'_> {
    /// Makes a round trip with a piece of this size, and adjusts the window to the time it took.
    pub(super) async fn carry<T, E>(
        &self,
        bytes: usize,
        round_trip: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let start = Instant::now();
        let answer = round_trip.await?;
        let time = start.elapsed();
        self.window.bytes.send_modify(|now| {
            if time > SLOW {
                now.allowed = now.allowed.saturating_sub(bytes).max(CHUNK_BYTES);
            } else if time < QUICK && 2 * now.reserved >= now.allowed {
                now.allowed = (now.allowed + bytes / 2).min(MAX_WINDOW);
            }
        });
        Ok(answer)
    }
}

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        self.window.bytes.send_modify(|now| now.reserved -= self.bytes);
    }
}
