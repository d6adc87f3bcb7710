//! Delivers finished runs to their callbacks, signed, until each is taken or given up.

use std::collections::HashMap;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use flownet::{Client, ProxyChoice, Request, Settings};
use ureq::http::{HeaderMap, HeaderValue, Method, StatusCode};
use url::Url;

use super::shared::Shared;
use super::signature::StandardKey;
use super::store::Callback;
use super::time::{self, SECOND};
use crate::context::admit_url;
use crate::disk::write_whole;
use crate::secrets::Secrets;

/// The seconds between one attempt and the next. They add up to about a day.
const PAUSES: [i64; 11] = [1, 2, 5, 30, 120, 600, 1800, 3600, 10800, 21600, 43200];
const TIMEOUT: Duration = Duration::from_secs(15);
const MAX_AT_ONCE: usize = 32;
/// The longest sleep, in case the clock is set.
const LONG_SLEEP: Duration = Duration::from_secs(1);
const MAX_DRAINED_BYTES: u64 = 64 << 10;

struct Sender {
    shared: Arc<Shared>,
    key: StandardKey,
    client: std::sync::OnceLock<Client>,
}

/// Reads the key that signs callbacks, and makes one if the file is missing.
pub(super) fn load_key(path: &Path) -> Result<StandardKey, String> {
    let read = || {
        if !path.exists() {
            write_whole(path, format!("{}\n", StandardKey::new_secret()).as_bytes())?;
        }
        StandardKey::parse(&std::fs::read_to_string(path)?).map_err(io::Error::other)
    };
    read().map_err(|error| format!("cannot use {}: {error}", path.display()))
}

/// Starts the thread that sends callbacks. An attempt that the process's end cuts short is made again.
pub(super) fn start(shared: &Arc<Shared>, key: StandardKey) -> io::Result<()> {
    let sender = Arc::new(Sender { shared: Arc::clone(shared), key, client: Default::default() });
    thread::Builder::new().name("flowr-callbacks".into()).spawn(move || dispatch(&sender)).map(drop)
}

fn dispatch(sender: &Arc<Sender>) {
    let store = &sender.shared.store;
    let (ended, has_ended) = crossbeam_channel::unbounded();
    let mut in_flight: HashMap<i64, JoinHandle<()>> = HashMap::new();
    loop {
        let mut sleep = LONG_SLEEP;
        let next = store.read(|db| db.next_callbacks(MAX_AT_ONCE as u32 + 1)).unwrap_or_default();
        for callback in next {
            let (number, wait) = (callback.number, time::between(time::now(), callback.due_at));
            if !wait.is_zero() {
                sleep = sleep.min(wait);
            } else if in_flight.len() < MAX_AT_ONCE && !in_flight.contains_key(&number) {
                let (sender, ended) = (Arc::clone(sender), ended.clone());
                let attempt = thread::Builder::new().spawn(move || {
                    sender.attempt(&callback);
                    ended.send(number).ok();
                });
                in_flight.extend(attempt.ok().map(|thread| (number, thread)));
            }
        }
        crossbeam_channel::select! {
            recv(store.callback_bell.1) -> _ => {}
            recv(has_ended) -> first => {
                first.into_iter().chain(has_ended.try_iter()).for_each(|it| drop(in_flight.remove(&it)));
            }
            default(sleep) => {}
        }
    }
}

impl Sender {
    fn attempt(&self, callback: &Callback) {
        let (store, number) = (&self.shared.store, callback.number);
        let Ok(Some(body)) = store.read(|db| db.callback_body(number)) else {
            return thread::sleep(LONG_SLEEP);
        };
        let (error, is_final) = match self.post(callback, body) {
            Ok(status) if status.is_success() => (None, true),
            Ok(status) => (Some(format!("it answered {status}")), status == StatusCode::GONE),
            Err(cause) => (Some(Secrets::default().mask_text(&cause)), false),
        };
        store.metrics().callbacks[usize::from(error.is_none())] += 1;
        let pause = PAUSES.get(callback.attempts as usize).filter(|_| !is_final);
        let due_at = pause.map(|it| time::now() + it * SECOND + fastrand::i64(0..it * SECOND / 10));
        // While the store cannot be written, it is this that is tried again, and not the delivery.
        loop {
            let error = error.clone();
            if store.write_blocking(move |state| state.note_attempt(number, error, due_at)).is_ok()
            {
                return;
            }
            thread::sleep(LONG_SLEEP);
        }
    }

    fn post(&self, callback: &Callback, body: String) -> Result<StatusCode, String> {
        const USER_AGENT: &str = concat!("flowr/", env!("CARGO_PKG_VERSION"));
        let options = &self.shared.catalog.runner.options;
        let url = Url::parse(&callback.url).map_err(|error| error.to_string())?;
        admit_url(&options.allow_net, &url)?;
        let timestamp = (time::now() / SECOND).to_string();
        let signature = self.key.sign(&callback.id, &timestamp, body.as_bytes());
        let mut headers = HeaderMap::new();
        for (name, value) in [
            ("content-type", "application/json"),
            ("webhook-id", &callback.id),
            ("webhook-timestamp", &timestamp),
            ("webhook-signature", &signature),
        ] {
            headers.insert(name, HeaderValue::from_str(value).map_err(|error| error.to_string())?);
        }
        let client = self.client.get_or_init(|| {
            let settings =
                Settings { ca_files: options.ca_files.clone(), proxy: options.proxy.clone() };
            Client::new(&settings, ProxyChoice::ForPublicHosts, USER_AGENT)
        });
        let request = Request {
            method: Method::POST,
            url,
            headers,
            body: Some(body.into()),
            is_sent_once: false,
        };
        let mut response =
            client.send(&request, Instant::now() + TIMEOUT).map_err(|error| match error {
                flownet::Error::Timeout => {
                    format!("it did not answer within {} s", TIMEOUT.as_secs())
                }
                flownet::Error::Transient(cause) | flownet::Error::Permanent(cause) => cause,
            })?;
        // Reading the body lets the connection be used again.
        response.body_mut().with_config().limit(MAX_DRAINED_BYTES).read_to_vec().ok();
        Ok(response.status())
    }
}
