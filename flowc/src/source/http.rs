//! Fetching remote files.

use std::cell::{OnceCell, RefCell};
use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use flowcore::units::{show_duration, show_size};
use flownet::{Client, Error, ProxyChoice, Request, Settings};
use ureq::Body;
use ureq::http::{HeaderMap, Method, Response};
use url::{Origin, Url};

use super::read::read_up_to;

const MAX_REDIRECTS: usize = 10;

/// What a server sent.
pub(crate) struct Page {
    /// The URL that answered, after any redirects.
    pub(crate) url: Url,
    pub(crate) bytes: Vec<u8>,
    pub(crate) is_html: bool,
}

pub(super) struct Http {
    settings: Settings,
    client: OnceCell<Client>,
    time_limit: Duration,
    /// Servers that have used up the time limit once, and are not waited for again.
    silent: RefCell<HashSet<Origin>>,
}

impl Http {
    pub(super) fn new(settings: &Settings, time_limit: Duration) -> Http {
        let (settings, client) = (settings.clone(), OnceCell::new());
        Http { settings, client, time_limit, silent: RefCell::default() }
    }

    pub(super) fn get(&self, url: &Url, limit: usize) -> io::Result<Option<Page>> {
        if !self.silent.borrow().contains(&url.origin()) {
            match self.follow(url).and_then(|(url, response)| read_page(url, response, limit)) {
                Err(error) if is_timeout(&error) => self.silent.borrow_mut().insert(url.origin()),
                other => return other,
            };
        }
        let time = show_duration(self.time_limit);
        Err(io::Error::other(format!("the server did not answer within the limit of {time}")))
    }

    /// Returns the first response that is not a redirect, and its URL.
    fn follow(&self, url: &Url) -> io::Result<(Url, Response<Body>)> {
        const USER_AGENT: &str = concat!("flowc/", env!("CARGO_PKG_VERSION"));
        let client = self
            .client
            .get_or_init(|| Client::new(&self.settings, ProxyChoice::AnyVariable, USER_AGENT));
        let deadline = Instant::now() + self.time_limit;
        let mut request = Request {
            is_sent_once: false,
            method: Method::GET,
            url: url.clone(),
            headers: HeaderMap::new(),
            body: None,
        };
        for _ in 0..=MAX_REDIRECTS {
            let response = client.send(&request, deadline).map_err(|error| match error {
                Error::Timeout => ErrorKind::TimedOut.into(),
                Error::Transient(cause) | Error::Permanent(cause) => io::Error::other(cause),
            })?;
            let Some(next) = flownet::redirect_of(&response, &request.url) else {
                return Ok((request.url, response));
            };
            request.url = next.map_err(io::Error::other)?;
            if !["http", "https"].contains(&request.url.scheme()) {
                return Err(io::Error::other("a redirect is not to an http or https URL"));
            }
        }
        Err(io::Error::other(format!("there are more than {MAX_REDIRECTS} redirects")))
    }
}

fn is_timeout(error: &io::Error) -> bool {
    let inner = error.get_ref().and_then(|inner| inner.downcast_ref());
    error.kind() == ErrorKind::TimedOut || matches!(inner, Some(ureq::Error::Timeout(_)))
}

fn read_page(url: Url, response: Response<Body>, limit: usize) -> io::Result<Option<Page>> {
    let (head, body) = response.into_parts();
    match head.status.as_u16() {
        404 | 410 => return Ok(None),
        status @ 300.. => {
            // Some servers forbid what is missing, and most forbid listing a folder.
            let kind = if status == 403 { ErrorKind::PermissionDenied } else { ErrorKind::Other };
            return Err(io::Error::new(kind, format!("the server answered {status}")));
        }
        _ => {}
    }
    let is_html = body.mime_type() == Some("text/html");
    let announced = body.content_length().unwrap_or(0);
    let sent = read_up_to(body.into_reader(), announced, limit)?;
    let too_large = || format!("is over the limit of {}", show_size(limit as u64));
    let bytes =
        flownet::decompress(&head.headers, sent, limit).and_then(|it| it.ok_or_else(too_large));
    let bytes = bytes.map_err(|fault| io::Error::other(format!("it {fault}")))?;
    Ok(Some(Page { url, is_html, bytes }))
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn a_silent_server_is_given_up_and_not_asked_again() {
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = Url::parse(&format!("http://{}/a.toml", server.local_addr().unwrap())).unwrap();
        let http = Http::new(
            &Settings { proxy: Some("none".into()), ..Settings::default() },
            Duration::from_millis(200),
        );
        for _ in 0..2 {
            let error = http.get(&url, 100).err().unwrap();
            assert_eq!(error.to_string(), "the server did not answer within the limit of 200ms");
        }
        server.set_nonblocking(true).unwrap();
        assert!(server.incoming().map_while(Result::ok).count() <= 1);
    }
}
