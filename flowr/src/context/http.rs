//! `net/http`: one request, with its redirects, to hosts that the user has allowed.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant, SystemTime};

use flowcore::units::show_size;
use flowcore::{Failure, Object, Value};
use ureq::http::{self, HeaderMap, HeaderName, HeaderValue, Method, Response, header};
use ureq::{Agent, Body};
use url::Url;

use super::answer::{Answer, not_json, timed_out};
use super::input::string_input;
use crate::layout::Layout;

const BODY_BYTES: usize = 64 << 20;
const MAX_REDIRECTS: usize = 10;
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);

const STATUS: usize = 0;
const HEADERS: usize = 1;
const TEXT: usize = 2;
const JSON: usize = 3;

pub(super) struct Request {
    method: Method,
    url: Url,
    headers: HeaderMap,
    body: Option<Vec<u8>>,
    timeout: Duration,
    wanted: u64,
}

#[derive(Clone)]
pub(super) struct Client {
    /// The hosts that may be reached, each as `host` or `host:port`.
    allowed: Arc<[String]>,
    agent: Arc<OnceLock<Agent>>,
}

impl Request {
    pub(super) fn new(
        inputs: &[Value],
        layout: &Layout,
        timeout: Option<Duration>,
    ) -> Result<Request, Failure> {
        let url = Url::parse(string_input(&inputs[0], "url")?);
        let url =
            url.map_err(|cause| Failure::new(format!("input `url` is not a URL: {cause}")))?;
        let method = string_input(&inputs[1], "method")?.to_ascii_uppercase();
        let method =
            method.parse().map_err(|_| Failure::new("input `method` is not an HTTP method"))?;
        let mut headers = HeaderMap::new();
        for (name, value) in inputs[2].as_object().into_iter().flat_map(Object::iter) {
            let text = value.as_str().map_or_else(|| value.to_string(), String::from);
            let unfit = || {
                Failure::new(format!("the header {:?} has a character that HTTP forbids", &**name))
            };
            let name = HeaderName::try_from(&**name).map_err(|_| unfit())?;
            let value = HeaderValue::try_from(text).map_err(|_| unfit())?;
            headers
                .try_append(name, value)
                .map_err(|_| Failure::new("there are too many headers"))?;
        }
        let body = match &inputs[3] {
            Value::Null => None,
            Value::String(text) => Some(("text/plain; charset=utf-8", text.to_string())),
            other => Some(("application/json", other.to_string())),
        };
        if let Some((kind, text)) = &body {
            check_size("the request", text.len())?;
            headers.entry(header::CONTENT_TYPE).or_insert(HeaderValue::from_static(kind));
        }
        let (body, timeout) =
            (body.map(|(_, text)| text.into()), timeout.unwrap_or(DEFAULT_TIMEOUT));
        Ok(Request { method, url, headers, body, timeout, wanted: layout.wanted() })
    }

    fn wants(&self, output: usize) -> bool {
        self.wanted >> output & 1 == 1
    }

    fn redirect(&mut self, status: u16, location: &HeaderValue) -> Result<(), Failure> {
        let next = self.url.join(&String::from_utf8_lossy(location.as_bytes()));
        let next =
            next.map_err(|cause| Failure::new(format!("a redirect is not to a URL: {cause}")))?;
        if next.origin() != self.url.origin() {
            // Any header may be a credential, and was meant for the first server.
            let is_harmless =
                |name: &HeaderName| [header::ACCEPT, header::CONTENT_TYPE].contains(name);
            let kept = self.headers.iter().filter(|(name, _)| is_harmless(name));
            self.headers = kept.map(|(name, value)| (name.clone(), value.clone())).collect();
        }
        if status == 303 && self.method != Method::HEAD
            || status < 303 && self.method == Method::POST
        {
            (self.method, self.body) = (Method::GET, None);
            self.headers.remove(header::CONTENT_TYPE);
        }
        self.url = next;
        Ok(())
    }
}

impl Client {
    pub(super) fn new(allowed: &[String]) -> Client {
        Client { allowed: allowed.into(), agent: Arc::default() }
    }

    pub(super) fn fetch(&self, mut request: Request, date: SystemTime) -> Answer {
        let response = match self.follow(&mut request) {
            Ok(response) => response,
            Err(cause) => return Answer::new(Err(cause)),
        };
        let status = response.status();
        if status.is_server_error() || status == 429 {
            let cause = Failure::new(format!("{} answered {status}", place(&request.url)));
            return Answer {
                outputs: Err(cause),
                retry_after: retry_after(response.headers(), date).unwrap_or_default(),
                loss: None,
            };
        }
        let is_refusal = status.is_client_error();
        let mut loss = None;
        let outputs = outputs_of(response, &request, &mut loss);
        let loss = match (is_refusal, request.wants(STATUS)) {
            (true, true) => None,
            (true, false) => Some(format!(
                "{} answered {status}, and nothing reads `status`",
                place(&request.url)
            )),
            (false, _) => loss.map(|loss| format!("the answer of {} {loss}", place(&request.url))),
        };
        Answer { loss: loss.map(Failure::new), ..Answer::new(outputs) }
    }

    fn follow(&self, request: &mut Request) -> Result<Response<Body>, Failure> {
        let deadline = Instant::now() + request.timeout;
        for _ in 0..=MAX_REDIRECTS {
            self.admit(&request.url)?;
            let time_left = deadline.saturating_duration_since(Instant::now());
            let response =
                self.exchange(request, time_left).map_err(|error| explain(&error, request))?;
            match (response.status().as_u16(), response.headers().get(header::LOCATION)) {
                (status @ (301..=303 | 307 | 308), Some(location)) => {
                    request.redirect(status, location)?
                }
                _ => return Ok(response),
            }
        }
        Err(Failure::new(format!("it was redirected more than {MAX_REDIRECTS} times")))
    }

    fn admit(&self, url: &Url) -> Result<(), Failure> {
        let Some(host) = url.host_str().filter(|_| ["http", "https"].contains(&url.scheme()))
        else {
            return Err(Failure::new(format!("a URL must be http or https, not {}", url.scheme())));
        };
        let place = place(url);
        if self
            .allowed
            .iter()
            .any(|it| it.eq_ignore_ascii_case(host) || it.eq_ignore_ascii_case(&place))
        {
            return Ok(());
        }
        Err(Failure::new(format!(
            "the network is closed to {place}; `--allow-net {host}` opens it"
        )))
    }

    fn exchange(
        &self,
        request: &Request,
        time_left: Duration,
    ) -> Result<Response<Body>, ureq::Error> {
        let agent = self.agent.get_or_init(new_agent);
        let mut head = http::Request::builder().method(&request.method).uri(request.url.as_str());
        head.headers_mut().into_iter().for_each(|headers| headers.clone_from(&request.headers));
        let limit = Some(time_left);
        match &request.body {
            None => {
                agent.run(agent.configure_request(head.body(())?).timeout_global(limit).build())
            }
            Some(body) => agent
                .run(agent.configure_request(head.body(&body[..])?).timeout_global(limit).build()),
        }
    }
}

pub(crate) fn install_tls_provider() {
    // This fails only if a host program has already chosen a provider, and then that one is used.
    #[allow(deprecated, reason = "the other provider needs CMake and a long C build")]
    let _ = rustls::crypto::ring::default_provider().install_default();
}

fn new_agent() -> Agent {
    install_tls_provider();
    // `follow` checks each redirect itself, and a proxy would be a host that the user has not
    // allowed.
    let config = Agent::config_builder().max_redirects(0).proxy(None).http_status_as_error(false);
    let config = config
        .allow_non_standard_methods(true)
        .user_agent(concat!("flowr/", env!("CARGO_PKG_VERSION")));
    config.build().new_agent()
}

/// Returns the URL's host and port. Messages leave out the rest, which may hold a secret.
fn place(url: &Url) -> String {
    format!("{}:{}", url.host_str().unwrap_or(""), url.port_or_known_default().unwrap_or(0))
}

fn explain(error: &ureq::Error, request: &Request) -> Failure {
    match error {
        ureq::Error::Timeout(_) => timed_out(request.timeout),
        ureq::Error::BodyExceedsLimit(_) => too_large("the response"),
        _ => Failure::new(format!("the request to {} failed: {error}", place(&request.url))),
    }
}

fn check_size(what: &str, bytes: usize) -> Result<(), Failure> {
    if bytes > BODY_BYTES { Err(too_large(what)) } else { Ok(()) }
}

fn too_large(what: &str) -> Failure {
    Failure::new(format!(
        "the body of {what} is over the limit of {}",
        show_size(BODY_BYTES as u64)
    ))
}

fn retry_after(headers: &HeaderMap, now: SystemTime) -> Option<Duration> {
    let text = headers.get(header::RETRY_AFTER)?.to_str().ok()?.trim();
    let until_date = || httpdate::parse_http_date(text).ok()?.duration_since(now).ok();
    text.parse().ok().map(Duration::from_secs).or_else(until_date)
}

fn outputs_of(
    mut response: Response<Body>,
    request: &Request,
    loss: &mut Option<String>,
) -> Result<Vec<(usize, Value)>, Failure> {
    let headers = response.headers();
    let joined = |name: &HeaderName| {
        let values =
            headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
        Value::from(Vec::from_iter(values).join(", "))
    };
    let headers = Object::from_iter(headers.keys().map(|name| (name.as_str(), joined(name))));
    let mut outputs =
        vec![(STATUS, u32::from(response.status().as_u16()).into()), (HEADERS, headers.into())];
    let body = response.body_mut().with_config().limit(BODY_BYTES as u64 + 1).read_to_vec();
    let body = body.map_err(|error| explain(&error, request))?;
    check_size("the response", body.len())?;

    if request.wants(TEXT) || request.wants(JSON) {
        let text = flowcore::text::decode(&body).map_err(|_| {
            Failure::new(
                "the response is not UTF-8 text; other encodings and compression are not decoded",
            )
        })?;
        match request.wants(JSON).then(|| Value::from_json(&text)) {
            Some(Ok(json)) => outputs.push((JSON, json)),
            Some(Err(error)) if error.is_over_limit() => {
                return Err(Failure::new(format!("in the response, {error}")));
            }
            Some(Err(error)) if !request.wants(TEXT) => *loss = not_json(&text, &error),
            _ => {}
        }
        outputs.push((TEXT, text.into()));
    }
    Ok(outputs)
}
