//! Which NATS server to use, and connecting to it. Credentials go no further than this file.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use async_nats::{Client, ConnectErrorKind, ConnectOptions, Event};
use flowcore::units::show_duration;
use percent_encoding::percent_decode_str;
use url::Url;

use crate::control::Control;

const RECONNECT_EVERY: Duration = Duration::from_millis(250);
const ANSWER_WITHIN: Duration = Duration::from_secs(2);

/// A server and its credentials. This type has no `Debug`, so that it cannot end up in a log.
#[derive(Clone)]
pub(crate) struct Server {
    /// The URLs of a cluster's servers, with commas between them and without credentials.
    pub(super) url: String,
    login: Login,
    pub creds: Option<PathBuf>,
    pub ca: Option<PathBuf>,
    /// A client certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// How long to go on without a server or a worker.
    pub patience: Duration,
    /// The fewest servers that are to keep a copy of each stream.
    pub replicas: u8,
}

#[derive(Clone, PartialEq)]
struct Login {
    user: Option<String>,
    /// The password or, with no user, a token.
    secret: Option<String>,
}

/// Splits a list of URLs at its commas, except for those inside credentials.
fn split_list(mut text: &str) -> Vec<&str> {
    let mut urls = Vec::new();
    loop {
        let has_scheme = |rest: &str| ["nats://", "tls://"].iter().any(|it| rest.starts_with(it));
        let is_separator = |comma: &usize| {
            let (before, after) = (&text[..*comma], &text[comma + 1..]);
            let before_next_scheme = after.split("://").next().unwrap_or_default();
            before.contains('@') || has_scheme(after) || !before_next_scheme.contains('@')
        };
        let Some(comma) = text.match_indices(',').map(|(at, _)| at).find(is_separator) else {
            urls.push(text);
            return urls;
        };
        urls.push(&text[..comma]);
        text = &text[comma + 1..];
    }
}

/// Returns one server's URL without its credentials, and the credentials if it had any.
fn parse_url(text: &str) -> Result<(String, Option<Login>), String> {
    let with_scheme = if text.contains("://") { text.into() } else { format!("nats://{text}") };
    let is_nats = |url: &Url| {
        ["nats", "tls"].contains(&url.scheme()) && url.has_host() && url.path().len() <= 1
    };
    // The error does not quote the text, which may hold a password.
    let mut url = Url::parse(&with_scheme).ok().filter(is_nats).ok_or(
        "each server must be given as nats://HOST:PORT or tls://HOST:PORT, with any special character of a password percent-encoded",
    )?;
    let decode = |part: &str| Some(percent_decode_str(part).decode_utf8_lossy().into_owned());
    let login = match (url.username(), url.password()) {
        ("", _) => None,
        (token, None) => Some(Login { user: None, secret: decode(token) }),
        (user, Some(password)) => Some(Login { user: decode(user), secret: decode(password) }),
    };
    url.set_password(None)
        .and(url.set_username(""))
        .map_err(|()| "the server's URL has no host")?;
    url.set_query(None);
    url.set_fragment(None);
    Ok((url.into(), login))
}

impl Server {
    pub(crate) fn new(text: &str, patience: Duration) -> Result<Server, String> {
        let parsed = split_list(text).into_iter().map(str::trim).map(parse_url);
        let (urls, logins): (Vec<_>, Vec<_>) = parsed.collect::<Result<_, _>>()?;
        let mut logins = Vec::from_iter(logins.into_iter().flatten());
        logins.dedup();
        if logins.len() > 1 {
            return Err("the servers in a list must have the same credentials".into());
        }
        let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let login = logins.pop().unwrap_or_else(|| match variable("NATS_USER") {
            None => Login { user: None, secret: variable("NATS_TOKEN") },
            user => Login { user, secret: variable("NATS_PASSWORD") },
        });
        Ok(Server {
            url: urls.join(","),
            login,
            replicas: 1,
            creds: variable("NATS_CREDS").map(PathBuf::from),
            ca: None,
            identity: None,
            patience,
        })
    }

    /// Connects, trying for as long as `patience`. Once connected, the client reconnects by itself
    /// for ever.
    pub(super) async fn connect(&self, control: &Control) -> Result<Client, String> {
        crate::context::install_tls_provider();
        let (start, mut has_warned) = (Instant::now(), false);
        loop {
            let error =
                match self.options().await?.connect(Vec::from_iter(self.url.split(','))).await {
                    Ok(client) => return Ok(client),
                    Err(error) => error,
                };
            let message = format!("cannot connect to the NATS server {}: {error}", self.url);
            let may_pass = matches!(
                error.kind(),
                ConnectErrorKind::Io | ConnectErrorKind::TimedOut | ConnectErrorKind::Dns
            );
            if !may_pass || message.contains("certificate") || control.is_stopping() {
                return Err(message);
            } else if start.elapsed() >= self.patience {
                return Err(self.giving_up(&message));
            } else if !std::mem::replace(&mut has_warned, true) {
                self.warn(&message);
            }
            tokio::time::sleep(RECONNECT_EVERY).await;
        }
    }

    pub(super) fn warn(&self, trouble: &str) {
        log::warn!("{trouble}; waiting up to {} (--patience)", show_duration(self.patience));
    }

    pub(super) fn unusable(&self, error: &dyn std::fmt::Display) -> String {
        format!("cannot use JetStream on {}, which `nats-server -js` provides: {error}", self.url)
    }

    pub(super) fn refusing(&self, error: &str) -> String {
        format!("the NATS server {} does not serve this run: {error}", self.url)
    }

    pub(super) fn giving_up(&self, trouble: &str) -> String {
        format!("{trouble}; gave up after {}", show_duration(self.patience))
    }

    async fn options(&self) -> Result<ConnectOptions, String> {
        let has_warned = AtomicBool::new(false);
        let mut options = ConnectOptions::new()
            .name("flowr")
            .connection_timeout(ANSWER_WITHIN)
            .request_timeout(Some(ANSWER_WITHIN))
            // Pings reveal a connection that has died silently.
            .ping_interval(Duration::from_secs(5))
            .reconnect_delay_callback(
                |attempts| if attempts > 1 { RECONNECT_EVERY } else { Duration::ZERO },
            )
            // A denied permission shows only here, while the request itself gets no answer.
            .event_callback(move |event| {
                if let Event::ServerError(error) = event
                    && !has_warned.swap(true, Relaxed)
                {
                    log::warn!("the NATS server says: {}", error.to_string().escape_debug());
                }
                std::future::ready(())
            })
            .require_tls(
                self.ca.is_some() || self.identity.is_some() || self.url.contains("tls://"),
            );
        options = match (self.login.user.clone(), self.login.secret.clone()) {
            (Some(user), password) => options.user_and_password(user, password.unwrap_or_default()),
            (None, Some(token)) => options.token(token),
            (None, None) => options,
        };
        let files = self
            .ca
            .iter()
            .chain(self.identity.iter().flat_map(|(certificate, key)| [certificate, key]));
        for file in files.chain(&self.creds) {
            std::fs::File::open(file)
                .map_err(|error| format!("cannot read {}: {error}", file.display()))?;
        }
        if let Some(ca) = self.ca.clone() {
            options = options.add_root_certificates(ca);
        }
        if let Some((certificate, key)) = self.identity.clone() {
            options = options.add_client_certificate(certificate, key);
        }
        match &self.creds {
            Some(file) => options
                .credentials_file(file)
                .await
                .map_err(|_| format!("{} is not a NATS creds file", file.display())),
            None => Ok(options),
        }
    }
}
