//! One request and the head of its answer, on a pooled connection where there is one.

use std::path::PathBuf;
use std::time::Instant;

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::percent_decode_str;
use ureq::http::{self, HeaderMap, HeaderValue, Method, Response, StatusCode, header};
use ureq::unversioned::transport::{ConnectProxyConnector, Connector};
use ureq::{Agent, AsSendBody, Body, Proxy};
use url::{Position, Url};

use crate::error::{Error, is_disconnection};
use crate::proxy::{Proxies, ProxyChoice};
use crate::tls::TlsConnector;
use crate::transport::{Dialler, FORWARD_TO, Forwarder, HAS_DIALLED, IS_CUT_SHORT, LateResolver};

/// The most idle connections that are kept. It is half of the usual limit on open files.
const MAX_IDLE_CONNECTIONS: usize = 512;

/// What the command line says of the network.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// PEM files of authorities to trust, besides the built-in ones and the system's.
    pub ca_files: Vec<PathBuf>,
    /// The value of `--proxy`.
    pub proxy: Option<String>,
}

/// What to send.
#[allow(missing_docs)]
pub struct Request {
    pub method: Method,
    /// An `http` or `https` URL. Its user and password are sent as Basic authorization.
    pub url: Url,
    pub headers: HeaderMap,
    pub body: Option<Vec<u8>>,
    /// Whether it is never sent twice, although its method or its headers would allow that.
    pub is_sent_once: bool,
}

/// Sends requests, from any number of threads at once.
pub struct Client {
    pooled: Agent,
    /// An agent that keeps no connections, and so never takes a stale one.
    fresh: Agent,
    proxies: Result<Proxies, String>,
}

impl Client {
    /// Makes a client. `usual` chooses the proxies unless the settings do.
    pub fn new(settings: &Settings, usual: ProxyChoice, user_agent: &str) -> Client {
        let tls = TlsConnector::new(&settings.ca_files);
        let agent = |idle| {
            let config = Agent::config_builder()
                .max_redirects(0)
                .proxy(None)
                .http_status_as_error(false)
                .allow_non_standard_methods(true)
                .max_idle_connections(idle)
                .max_idle_connections_per_host(idle)
                .user_agent(user_agent);
            let socket = ().chain(ConnectProxyConnector::default()).chain(Dialler);
            let connector = socket.chain(tls.clone()).chain(Forwarder);
            Agent::with_parts(config.build(), connector, LateResolver)
        };
        let choice = settings.proxy.as_deref().map_or(Ok(usual), str::parse);
        Client {
            pooled: agent(MAX_IDLE_CONNECTIONS),
            fresh: agent(0),
            proxies: choice.map(|choice| Proxies::new(&choice, |name| std::env::var(name).ok())),
        }
    }

    /// Sends a request. Any status is an answer, and the deadline also covers reading its body.
    pub fn send(&self, request: &Request, deadline: Instant) -> Result<Response<Body>, Error> {
        let proxies = self.proxies.as_ref().map_err(|cause| Error::Permanent(cause.clone()))?;
        let Some(proxy) = proxies.for_url(&request.url).map_err(Error::Permanent)? else {
            return self.send_by(None, request, deadline);
        };
        let name = &proxy[Position::BeforeHost..Position::AfterPort];
        let through = |cause| format!("{cause} (through the proxy {name})");
        match self.send_by(Some(proxy), request, deadline) {
            Ok(response) if response.status() == StatusCode::PROXY_AUTHENTICATION_REQUIRED => {
                Err(Error::Permanent(through(format!("the answer was {}", response.status()))))
            }
            Err(Error::Transient(cause)) => Err(Error::Transient(through(cause))),
            Err(Error::Permanent(cause)) => Err(Error::Permanent(through(cause))),
            other => other,
        }
    }

    fn send_by(
        &self,
        proxy: Option<&Url>,
        request: &Request,
        deadline: Instant,
    ) -> Result<Response<Body>, Error> {
        let mut outcome = exchange(&self.pooled, proxy, request, deadline);
        // A server may close an idle connection at any moment, also with a request on its way.
        if matches!(&outcome, Err(ureq::Error::Io(error)) if is_disconnection(error.kind()))
            && !HAS_DIALLED.get()
            && !request.is_sent_once
            && (request.method.is_idempotent() || request.headers.contains_key("idempotency-key"))
        {
            outcome = exchange(&self.fresh, proxy, request, deadline);
        }
        let response = outcome?;
        if IS_CUT_SHORT.get() && response.status().is_success() {
            let status = response.status();
            return Err(Error::Transient(format!("it answered {status} without taking the body")));
        }
        Ok(response)
    }
}

/// Returns where a response redirects to, if it does.
pub fn redirect_of(response: &Response<Body>, from: &Url) -> Option<Result<Url, String>> {
    let is_redirect = matches!(response.status().as_u16(), 301..=303 | 307 | 308);
    let location = response.headers().get(header::LOCATION).filter(|_| is_redirect)?;
    let next = from.join(&String::from_utf8_lossy(location.as_bytes()));
    Some(next.map_err(|cause| format!("a redirect is not to a URL: {cause}")))
}

fn exchange(
    agent: &Agent,
    proxy: Option<&Url>,
    request: &Request,
    deadline: Instant,
) -> Result<Response<Body>, ureq::Error> {
    let Request { method, url, headers, body, .. } = request;
    let (mut headers, mut server) = (headers.clone(), url);
    if let Some(credentials) = basic_credentials(url) {
        headers.entry(header::AUTHORIZATION).or_insert(credentials);
    }
    if let Some(length) = headers.get_mut(header::CONTENT_LENGTH) {
        *length = body.as_ref().map_or(0, Vec::len).into();
    }
    HAS_DIALLED.set(false);
    IS_CUT_SHORT.set(false);
    FORWARD_TO.set(None);
    let mut tunnel = None;
    match proxy {
        Some(proxy) if url.scheme() == "https" => tunnel = Some(Proxy::new(proxy.as_str())?),
        Some(proxy) => {
            let host = HeaderValue::try_from(&url[Position::BeforeHost..Position::AfterPort]);
            headers.entry(header::HOST).or_insert(host.map_err(http::Error::from)?);
            headers.extend(basic_credentials(proxy).map(|it| (header::PROXY_AUTHORIZATION, it)));
            FORWARD_TO.set(Some(url.origin().ascii_serialization()));
            server = proxy;
        }
        None => {}
    }
    let uri =
        server.origin().ascii_serialization() + &url[Position::BeforePath..Position::AfterQuery];
    let mut head = http::Request::builder().method(method).uri(uri).body(())?;
    *head.headers_mut() = headers;
    // With no body at all these would go in chunks, which many servers refuse.
    let needs_length = [Method::POST, Method::PUT, Method::PATCH].contains(method);
    match body.as_deref().or(needs_length.then_some(&[])) {
        Some(body) => run(agent, head.map(|()| body), tunnel, deadline),
        None => run(agent, head, tunnel, deadline),
    }
}

fn run(
    agent: &Agent,
    request: http::Request<impl AsSendBody>,
    tunnel: Option<Proxy>,
    deadline: Instant,
) -> Result<Response<Body>, ureq::Error> {
    let time_left = deadline.saturating_duration_since(Instant::now());
    agent
        .run(agent.configure_request(request).proxy(tunnel).timeout_global(Some(time_left)).build())
}

fn basic_credentials(url: &Url) -> Option<HeaderValue> {
    if url.username().is_empty() && url.password().is_none() {
        return None;
    }
    let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
    let encoded = BASE64_STANDARD.encode(Vec::from_iter(percent_decode_str(&pair)));
    HeaderValue::try_from(format!("Basic {encoded}")).ok()
}
