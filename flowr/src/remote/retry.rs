//! Repeats what the server refuses, and keeps saying why.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::api::Error;

const PAUSE: Duration = Duration::from_millis(200);
const REPORT_EVERY: Duration = Duration::from_millis(500);

/// Repeats `attempt` until it succeeds. From the first failure on, the latest error is reported at
/// a steady rate however long an attempt takes, so an end to the reports means success.
pub(super) async fn retry<T, F: Future<Output = Result<T, Error>>>(
    attempt: impl Fn() -> F,
    report: impl Fn(String),
) -> T {
    let (errors, mut latest) = watch::channel(None);
    let attempts = async {
        loop {
            match attempt().await {
                Ok(value) => return value,
                Err(error) => drop(errors.send_replace(Some(error.to_string()))),
            }
            sleep(PAUSE).await;
        }
    };
    let reports = async {
        latest.changed().await.ok();
        loop {
            latest.borrow_and_update().clone().into_iter().for_each(&report);
            timeout(REPORT_EVERY, latest.changed()).await.ok();
        }
    };
    tokio::select! { value = attempts => value, never = reports => never }
}
