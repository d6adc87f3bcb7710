//! `net/http`: one request, with its redirects, to hosts that the user has allowed.

mod cookies;
mod request;
mod response;

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant, SystemTime};

use flowcore::Failure;
use flownet::{Error, ProxyChoice, Settings};
use ureq::Body;
use ureq::http::{HeaderMap, Response, header};
use url::Url;

pub(super) use self::request::Request;
use super::answer::{Answer, timed_out};
use crate::Options;

const MAX_REDIRECTS: usize = 10;
/// The longest unwanted body that is read so that its connection can be used again.
const MAX_DRAINED_BYTES: u64 = 64 << 10;

#[derive(Clone)]
pub(super) struct Client(Arc<Shared>);

struct Shared {
    /// The hosts that may be reached, each as `host` or `host:port`.
    allowed: Vec<String>,
    settings: Settings,
    client: OnceLock<flownet::Client>,
}

impl Client {
    pub(super) fn new(options: &Options) -> Client {
        Client(Arc::new(Shared {
            allowed: options.allow_net.clone(),
            settings: Settings { ca_files: options.ca_files.clone(), proxy: options.proxy.clone() },
            client: OnceLock::new(),
        }))
    }

    /// Makes a client that reaches only this port, and never through a proxy.
    pub(super) fn of_loopback(port: u16) -> Client {
        let (allow_net, proxy) = (vec![format!("127.0.0.1:{port}")], Some("none".into()));
        Client::new(&Options { allow_net, proxy, ..Options::default() })
    }

    /// The status with which a server answers a GET, if it does so promptly.
    pub(super) fn status_of(&self, url: &str) -> Option<u16> {
        let mut request = Request::probe(url.parse().ok()?);
        Some(self.follow(&mut request, SystemTime::now()).ok()?.status().as_u16())
    }

    pub(super) fn fetch(&self, mut request: Request, date: SystemTime) -> Answer {
        let answer = self.follow(&mut request, date).and_then(|response| {
            let status = response.status();
            if !status.is_server_error() && status != 429
                || request.accepted.contains(&status.as_u16())
            {
                return response::read(response, &request);
            }
            let retry_after = retry_after(response.headers(), date).unwrap_or_default();
            drain(response);
            let cause = Failure::new(format!("{} answered {status}", request.place()));
            Ok(Answer { retry_after, ..Answer::new(Err(cause)) })
        });
        answer.unwrap_or_else(|error| match error {
            Error::Timeout => Answer::new(Err(timed_out(request.timeout))),
            Error::Transient(cause) => Answer::new(Err(Failure::new(cause))),
            Error::Permanent(cause) => Answer::permanent(Failure::new(cause)),
        })
    }

    fn follow(&self, request: &mut Request, date: SystemTime) -> Result<Response<Body>, Error> {
        const USER_AGENT: &str = concat!("flowr/", env!("CARGO_PKG_VERSION"));
        let Shared { settings, client, .. } = &*self.0;
        let client = client.get_or_init(|| {
            flownet::Client::new(settings, ProxyChoice::ForPublicHosts, USER_AGENT)
        });
        let deadline = Instant::now() + request.timeout;
        for _ in 0..=MAX_REDIRECTS {
            admit_url(&self.0.allowed, &request.message.url).map_err(Error::Permanent)?;
            let response =
                client.send(&request.message, deadline).map_err(|error| request.explain(error))?;
            let Some(next) = flownet::redirect_of(&response, &request.message.url) else {
                return Ok(response);
            };
            request.redirect(&response, next.map_err(Error::Permanent)?, date);
            drain(response);
        }
        Err(Error::Permanent(format!("it was redirected more than {MAX_REDIRECTS} times")))
    }
}

/// Checks that a URL is at one of the allowed hosts.
pub(crate) fn admit_url(allowed: &[String], url: &Url) -> Result<(), String> {
    let Some(host) = url.host_str().filter(|_| ["http", "https"].contains(&url.scheme())) else {
        return Err(format!("a URL must be http or https, not {}", url.scheme()));
    };
    let place = request::place_of(url);
    let opens = |it: &String| it.eq_ignore_ascii_case(host) || it.eq_ignore_ascii_case(&place);
    if allowed.iter().any(opens) {
        return Ok(());
    }
    Err(format!("the network is closed to {place}; `--allow-net {host}` opens it"))
}

pub(crate) fn install_tls_provider() {
    // This fails only if a host program has already chosen a provider, and then that one is used.
    #[allow(deprecated, reason = "the other provider needs CMake and a long C build")]
    let _ = rustls::crypto::ring::default_provider().install_default();
}

/// Reads a short body that nobody wants, which returns its connection to the pool.
fn drain(mut response: Response<Body>) {
    if response.body().content_length().is_some_and(|length| length <= MAX_DRAINED_BYTES) {
        // A failure costs only the connection.
        response.body_mut().read_to_vec().ok();
    }
}

fn retry_after(headers: &HeaderMap, now: SystemTime) -> Option<Duration> {
    let text = headers.get(header::RETRY_AFTER)?.to_str().ok()?.trim();
    let until_date = || httpdate::parse_http_date(text).ok()?.duration_since(now).ok();
    text.parse().ok().map(Duration::from_secs).or_else(until_date)
}
