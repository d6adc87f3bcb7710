//! The cookies that one job's redirects set. Each goes back only to the origin that set it.

use std::time::SystemTime;

use ureq::http::{HeaderMap, HeaderValue, header};
use url::{Origin, Url};

/// The cookies in the order they were set.
#[derive(Default)]
pub(super) struct Cookies(Vec<Cookie>);

struct Cookie {
    origin: Origin,
    /// The whole value of the `Set-Cookie` header.
    line: String,
    is_expired: bool,
}

impl Cookie {
    /// Returns `name=value`.
    fn pair(&self) -> &str {
        self.line.split(';').next().unwrap_or_default().trim()
    }

    fn attribute(&self, name: &str) -> Option<&str> {
        let mut attributes = self.line.split(';').skip(1).filter_map(|it| it.split_once('='));
        attributes.find(|it| it.0.trim().eq_ignore_ascii_case(name)).map(|it| it.1.trim())
    }

    fn has_expired(&self, now: SystemTime) -> bool {
        if let Some(seconds) = self.attribute("max-age").and_then(|it| it.parse::<i64>().ok()) {
            return seconds <= 0;
        }
        // Cookies often have dashes where other dates have spaces.
        let date = self.attribute("expires").map(|date| date.replace('-', " "));
        date.and_then(|date| httpdate::parse_http_date(&date).ok()).is_some_and(|date| date <= now)
    }

    fn is_for(&self, url: &Url) -> bool {
        let path = self.attribute("path").filter(|path| path.starts_with('/')).unwrap_or("/");
        let is_below = |rest: &str| path.ends_with('/') || rest.is_empty() || rest.starts_with('/');
        self.origin == url.origin() && url.path().strip_prefix(path).is_some_and(is_below)
    }
}

impl Cookies {
    pub(super) fn store(&mut self, url: &Url, headers: &HeaderMap, now: SystemTime) {
        for line in set_cookie_lines(headers) {
            let cookie = Cookie { origin: url.origin(), line, is_expired: false };
            self.0.push(Cookie { is_expired: cookie.has_expired(now), ..cookie });
        }
    }

    /// Returns the `Cookie` header for a URL. A cookie replaces any earlier one of its name, and
    /// the flow's `own` are the earliest.
    pub(super) fn header_for(&self, url: &Url, own: Option<&HeaderValue>) -> Option<HeaderValue> {
        let own = own.map(|own| String::from_utf8_lossy(own.as_bytes()));
        let mut pairs = Vec::from_iter(own.iter().flat_map(|own| own.split(';')).map(str::trim));
        for cookie in self.0.iter().filter(|cookie| cookie.is_for(url)) {
            pairs.retain(|pair| pair.split('=').next() != cookie.pair().split('=').next());
            pairs.extend((!cookie.is_expired).then(|| cookie.pair()));
        }
        HeaderValue::try_from(pairs.join("; ")).ok().filter(|header| !header.is_empty())
    }

    /// Returns each `Set-Cookie` that the URL's origin has sent, ending with those in `headers`.
    pub(super) fn lines_from(&self, url: &Url, headers: &HeaderMap) -> Vec<String> {
        let earlier = self.0.iter().filter(|cookie| cookie.origin == url.origin());
        earlier.map(|cookie| cookie.line.clone()).chain(set_cookie_lines(headers)).collect()
    }
}

fn set_cookie_lines(headers: &HeaderMap) -> impl Iterator<Item = String> {
    let lines = headers.get_all(header::SET_COOKIE).iter();
    lines.map(|line| String::from_utf8_lossy(line.as_bytes()).into_owned())
}
