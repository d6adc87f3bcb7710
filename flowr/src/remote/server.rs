//! Which NATS server to use, and connecting to it. Credentials go no further than this file.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use async_nats::{Client, ConnectErrorKind, ConnectOptions};
use flowcore::units::show_duration;
use percent_encoding::percent_decode_str;
use url::Url;

use crate::control::Control;

const RECONNECT_EVERY: Duration = Duration::from_millis(250);
const ANSWER_WITHIN: Duration = Duration::from_secs(2);

/// A server and its credentials. This type has no `Debug`, so that it cannot end up in a log.
#[derive(Clone)]
pub(crate) struct Server {
    /// The server's URL, without its credentials.
    pub(super) url: Url,
    user: Option<String>,
    /// The password or, with no user, a token.
    secret: Option<String>,
    pub creds: Option<PathBuf>,
    pub ca: Option<PathBuf>,
    /// A client certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// How long to go on without a server or a worker.
    pub patience: Duration,
}

impl Server {
    pub(crate) fn new(text: &str, patience: Duration) -> Result<Server, String> {
        let with_scheme = if text.contains("://") { text.into() } else { format!("nats://{text}") };
        let is_nats = |url: &Url| {
            ["nats", "tls"].contains(&url.scheme()) && url.has_host() && url.path().len() <= 1
        };
        // The error does not quote the text, which may hold a password.
        let mut url = Url::parse(&with_scheme).ok().filter(is_nats).ok_or(
            "the server must be given as nats://HOST:PORT or tls://HOST:PORT, with any special character of a password percent-encoded",
        )?;
        let decode = |part: &str| Some(percent_decode_str(part).decode_utf8_lossy().into_owned());
        let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let (user, secret) = match (url.username(), url.password(), variable("NATS_USER")) {
            ("", _, None) => (None, variable("NATS_TOKEN")),
            ("", _, user) => (user, variable("NATS_PASSWORD")),
            (token, None, _) => (None, decode(token)),
            (user, Some(password), _) => (decode(user), decode(password)),
        };
        url.set_password(None)
            .and(url.set_username(""))
            .map_err(|()| "the server's URL has no host")?;
        url.set_query(None);
        url.set_fragment(None);
        Ok(Server {
            url,
            user,
            secret,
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
            let error = match self.options().await?.connect(self.url.as_str()).await {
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

    pub(super) fn giving_up(&self, trouble: &str) -> String {
        format!("{trouble}; gave up after {}", show_duration(self.patience))
    }

    async fn options(&self) -> Result<ConnectOptions, String> {
        let mut options = ConnectOptions::new()
            .name("flowr")
            .connection_timeout(ANSWER_WITHIN)
            .request_timeout(Some(ANSWER_WITHIN))
            // Pings reveal a connection that has died silently.
            .ping_interval(Duration::from_secs(5))
            .reconnect_delay_callback(
                |attempts| if attempts > 1 { RECONNECT_EVERY } else { Duration::ZERO },
            )
            .require_tls(self.ca.is_some() || self.identity.is_some());
        options = match (self.user.clone(), self.secret.clone()) {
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
