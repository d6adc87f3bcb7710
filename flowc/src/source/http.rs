//! Fetching remote files.

use std::cell::{OnceCell, RefCell};
use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::time::Duration;

use flowcore::units::show_duration;
use ureq::{Agent, ResponseExt};
use url::{Origin, Url};

use super::read::read_up_to;

/// What a server sent.
pub(crate) struct Page {
    /// The URL that answered, after any redirects.
    pub(crate) url: Url,
    pub(crate) bytes: Vec<u8>,
    pub(crate) is_html: bool,
}

pub(super) struct Http {
    agent: OnceCell<Agent>,
    time_limit: Duration,
    /// Servers that have used up the time limit once, and are not waited for again.
    silent: RefCell<HashSet<Origin>>,
}

impl Http {
    pub(super) fn new(time_limit: Duration) -> Http {
        Http { agent: OnceCell::new(), time_limit, silent: RefCell::default() }
    }

    pub(super) fn get(&self, url: &Url, limit: usize) -> io::Result<Option<Page>> {
        if !self.silent.borrow().contains(&url.origin()) {
            match self.request(url, limit) {
                Err(ureq::Error::Timeout(_)) => self.silent.borrow_mut().insert(url.origin()),
                Err(ureq::Error::StatusCode(404 | 410)) => return Ok(None),
                Err(ureq::Error::StatusCode(status)) => {
                    // Some servers forbid what is missing, and most forbid listing a folder.
                    let kind =
                        if status == 403 { ErrorKind::PermissionDenied } else { ErrorKind::Other };
                    return Err(io::Error::new(kind, format!("the server answered {status}")));
                }
                other => return other.map(Some).map_err(ureq::Error::into_io),
            };
        }
        let time = show_duration(self.time_limit);
        Err(io::Error::other(format!("the server did not answer within the limit of {time}")))
    }

    fn request(&self, url: &Url, limit: usize) -> Result<Page, ureq::Error> {
        let agent = self.agent.get_or_init(|| {
            // This fails only if a host program has chosen a provider, which then serves.
            #[allow(deprecated, reason = "the other provider needs CMake and a long C build")]
            let _ = rustls::crypto::ring::default_provider().install_default();
            Agent::config_builder().timeout_global(Some(self.time_limit)).build().new_agent()
        });
        let response = agent.get(url.as_str()).call()?;
        let url = Url::parse(&response.get_uri().to_string()).map_err(io::Error::other)?;
        let body = response.into_body();
        let is_html = body.mime_type() == Some("text/html");
        let announced = body.content_length().unwrap_or(0);
        Ok(Page { url, is_html, bytes: read_up_to(body.into_reader(), announced, limit)? })
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn a_silent_server_is_given_up_and_not_asked_again() {
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = Url::parse(&format!("http://{}/a.toml", server.local_addr().unwrap())).unwrap();
        let http = Http::new(Duration::from_millis(200));
        for _ in 0..2 {
            let error = http.get(&url, 100).err().unwrap();
            assert_eq!(error.to_string(), "the server did not answer within the limit of 200ms");
        }
        server.set_nonblocking(true).unwrap();
        assert!(server.incoming().map_while(Result::ok).count() <= 1);
    }
}
