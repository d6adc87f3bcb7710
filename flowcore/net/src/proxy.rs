//! Which proxy, if any, a URL is reached through.

use std::collections::HashMap;
use std::net::{IpAddr, ToSocketAddrs};
use std::str::FromStr;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, mpsc};
use std::time::Duration;

use url::{Host, Url};

/// How long to wait to learn whether a name is internal. Behind a proxy, the lookup of a public
/// name may never be answered.
const LOOKUP_TIME: Duration = Duration::from_secs(2);

/// Where proxies come from. Whatever the choice, the hosts in `NO_PROXY` are reached directly.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum ProxyChoice {
    /// The variable for the URL's scheme, unless the host is on this machine or a private network.
    #[default]
    ForPublicHosts,
    /// The variable for the URL's scheme, or else the one for the other scheme.
    AnyVariable,
    /// `--proxy env`: the variable for the URL's scheme.
    Variables,
    /// `--proxy none`.
    Direct,
    /// `--proxy URL`.
    Given(Url),
}

impl ProxyChoice {
    /// Checks the value of a `--proxy` flag.
    pub fn check(text: &str) -> Result<String, String> {
        text.parse::<ProxyChoice>().map(|_| text.into())
    }
}

impl FromStr for ProxyChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<ProxyChoice, String> {
        match text {
            "env" => Ok(ProxyChoice::Variables),
            "none" => Ok(ProxyChoice::Direct),
            _ => (parse_proxy(text).filter(|_| text.contains(':')).map(ProxyChoice::Given))
                .ok_or_else(|| "a proxy is an http or https URL, `env` or `none`".into()),
        }
    }
}

fn parse_proxy(text: &str) -> Option<Url> {
    let scheme = if text.contains("://") { "" } else { "http://" };
    let url = Url::parse(&format!("{scheme}{}", text.trim())).ok()?;
    ["http", "https"].contains(&url.scheme()).then_some(url)
}

pub(crate) struct Proxies {
    /// The proxy for each scheme, or why its variable cannot be used.
    http: Result<Option<Url>, String>,
    https: Result<Option<Url>, String>,
    no_proxy: String,
    spares_internal_hosts: bool,
    look_up: fn(&str) -> Vec<IpAddr>,
    /// Whether each name that has been looked up is internal.
    names: Mutex<HashMap<String, Arc<OnceLock<bool>>>>,
}

impl Proxies {
    pub(crate) fn new(choice: &ProxyChoice, read: impl Fn(&str) -> Option<String>) -> Proxies {
        let variable = |name: &str| {
            let mut values =
                [name.to_lowercase(), name.into()].into_iter().filter_map(|it| read(&it));
            values.find(|value| !value.is_empty())
        };
        let proxy_for = |own: &str, other: &str| {
            let usable = |name: &str| parse_proxy(&variable(name)?);
            let set = [own, "ALL_PROXY"].into_iter().find(|name| variable(name).is_some());
            match (choice, set) {
                (ProxyChoice::Direct, _) => Ok(None),
                (ProxyChoice::Given(url), _) => Ok(Some(url.clone())),
                (ProxyChoice::AnyVariable, _) => {
                    Ok([own, "ALL_PROXY", other].into_iter().find_map(usable))
                }
                (ProxyChoice::Variables, Some(name)) if usable(name).is_none() => {
                    Err(format!("{name} is not an http or https URL"))
                }
                _ => Ok(set.and_then(usable)),
            }
        };
        Proxies {
            http: proxy_for("HTTP_PROXY", "HTTPS_PROXY"),
            https: proxy_for("HTTPS_PROXY", "HTTP_PROXY"),
            no_proxy: variable("NO_PROXY").unwrap_or_default().to_ascii_lowercase(),
            spares_internal_hosts: *choice == ProxyChoice::ForPublicHosts,
            look_up,
            names: Mutex::default(),
        }
    }

    pub(crate) fn for_url(&self, url: &Url) -> Result<Option<&Url>, String> {
        let proxy = if url.scheme() == "https" { &self.https } else { &self.http };
        let is_direct = matches!(proxy, Ok(None))
            || self.no_proxy.split([',', ' ']).any(|entry| covers(entry, url))
            || self.spares_internal_hosts && self.is_internal(url);
        if is_direct { Ok(None) } else { proxy.as_ref().map(Option::as_ref).map_err(String::clone) }
    }

    fn is_internal(&self, url: &Url) -> bool {
        let Some(name) = url.domain() else { return address_of(url).is_some_and(is_private) };
        let mut names = self.names.lock().unwrap_or_else(PoisonError::into_inner);
        let known = Arc::clone(names.entry(name.into()).or_default());
        drop(names);
        *known
            .get_or_init(|| name == "localhost" || (self.look_up)(name).into_iter().any(is_private))
    }
}

fn look_up(name: &str) -> Vec<IpAddr> {
    let ((sender, found), name) = (mpsc::channel(), name.to_owned());
    let ask = move || sender.send((name, 0).to_socket_addrs()).ok();
    // If no thread can be started, nothing is found.
    std::thread::Builder::new().spawn(ask).ok();
    let found = found.recv_timeout(LOOKUP_TIME).ok().and_then(Result::ok);
    found.into_iter().flatten().map(|address| address.ip()).collect()
}

fn address_of(url: &Url) -> Option<IpAddr> {
    match url.host()? {
        Host::Domain(_) => None,
        Host::Ipv4(address) => Some(address.into()),
        Host::Ipv6(address) => Some(address.into()),
    }
}

fn is_private(address: IpAddr) -> bool {
    let is_this_machine = address.to_canonical().is_loopback() || address.is_unspecified();
    is_this_machine
        || match address.to_canonical() {
            // VPNs take their addresses from 100.64.0.0/10.
            IpAddr::V4(v4) => {
                v4.is_private() || v4.is_link_local() || matches!(v4.octets(), [100, 64..128, ..])
            }
            IpAddr::V6(v6) => v6.is_unique_local() || v6.is_unicast_link_local(),
        }
}

/// Whether an entry of `NO_PROXY` covers the URL.
fn covers(entry: &str, url: &Url) -> bool {
    let (pattern, port) = match entry.rsplit_once(':') {
        Some((host, port)) if !host.contains(':') || host.ends_with(']') => (host, Some(port)),
        _ => (entry, None),
    };
    if pattern.is_empty() || port.is_some_and(|it| it.parse().ok() != url.port_or_known_default()) {
        return false;
    }
    let (network, bits) = pattern.split_once('/').unwrap_or((pattern, "128"));
    if let (Ok(network), Ok(bits)) = (network.trim_matches(['[', ']']).parse(), bits.parse()) {
        return match (network, address_of(url)) {
            (IpAddr::V4(a), Some(IpAddr::V4(b))) => {
                (a.to_bits() ^ b.to_bits()).leading_zeros() >= u32::min(bits, 32)
            }
            (IpAddr::V6(a), Some(IpAddr::V6(b))) => {
                (a.to_bits() ^ b.to_bits()).leading_zeros() >= bits
            }
            _ => false,
        };
    }
    let host = url.host_str().unwrap_or_default();
    if pattern.ends_with(['*', '.']) {
        return host.starts_with(pattern.trim_end_matches('*'));
    }
    let is_wild = pattern.starts_with('*') && !pattern.starts_with("*.");
    let before = host.strip_suffix(pattern.trim_start_matches(['*', '.']));
    before.is_some_and(|before| is_wild || before.is_empty() || before.ends_with('.'))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the host of the proxy, or `direct`, or the error. Nothing is really looked up.
    fn route(choice: &ProxyChoice, variables: &str, url: &str) -> String {
        let read = |name: &str| {
            let mut pairs = variables.split(';').filter_map(|pair| pair.split_once('='));
            pairs.find(|pair| pair.0 == name).map(|pair| pair.1.to_owned())
        };
        let look_up = |name: &str| match name {
            "wiki.corp.test" => vec![[10, 1, 2, 3].into()],
            "public.test" => vec![[192, 0, 2, 1].into()],
            _ => Vec::new(),
        };
        match (Proxies { look_up, ..Proxies::new(choice, read) }).for_url(&url.parse().unwrap()) {
            Ok(proxy) => proxy.and_then(Url::host_str).unwrap_or("direct").into(),
            Err(cause) => cause,
        }
    }

    #[test]
    fn variables_apply_to_public_hosts_unless_a_flag_says_more() {
        let variables = "HTTP_PROXY=plain:1;https_proxy=http://secure:1;HTTPS_PROXY=unused:1";
        let flag = |text: &str| text.parse::<ProxyChoice>().unwrap();
        let choices = [ProxyChoice::default(), flag("env"), flag("given:1"), flag("none")];
        for (url, expected) in [
            ("http://public.test", "plain plain given direct"),
            ("https://unknown.test", "secure secure given direct"),
            ("http://192.0.2.1", "plain plain given direct"),
            ("https://wiki.corp.test", "direct secure given direct"),
            ("http://192.168.0.1", "direct plain given direct"),
            ("http://localhost:1", "direct plain given direct"),
            ("http://[::1]", "direct plain given direct"),
        ] {
            assert_eq!(choices.each_ref().map(|it| route(it, variables, url)).join(" "), expected);
        }
    }

    #[test]
    fn a_variable_that_is_missing_or_unusable() {
        let choices = [ProxyChoice::default(), ProxyChoice::AnyVariable, ProxyChoice::Variables];
        for (variables, expected) in [
            ("HTTPS_PROXY=other:1", "direct other direct"),
            ("HTTP_PROXY=;ALL_PROXY=all:1", "all all all"),
            ("ALL_PROXY=socks5://a:1", "direct direct ALL_PROXY is not an http or https URL"),
        ] {
            let routes = choices.each_ref().map(|it| route(it, variables, "http://public.test"));
            assert_eq!(routes.join(" "), expected);
        }
    }

    #[test]
    fn no_proxy_takes_domains_ports_and_networks() {
        for (entry, covered, other) in [
            ("a.test", "b.a.test", "ba.test"),
            (".A.test", "a.test", "a.test.b"),
            ("*.a.test", "b.a.test", "ba.test"),
            ("a.test:81", "a.test:81", "a.test"),
            ("192.0.2.0/25", "192.0.2.127", "192.0.2.128"),
            ("192.0.2.1", "192.0.2.1", "192.0.2.10"),
            ("192.0.*", "192.0.2.1", "198.51.100.1"),
            ("::1", "[::1]:81", "[::2]"),
            ("[::1]:81", "[::1]:81", "[::1]"),
        ] {
            let variables = format!("HTTP_PROXY=proxy:1;NO_PROXY=x.test, {entry},");
            let routes = [covered, other]
                .map(|host| route(&ProxyChoice::Variables, &variables, &format!("http://{host}")));
            assert_eq!(routes, ["direct", "proxy"], "{entry}");
        }
        assert!(covers("*", &"http://a.test".parse().unwrap()));
    }
}
