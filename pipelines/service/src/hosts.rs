//! Checks the `Host` of requests. A web page can point its own domain at a service on loopback and read the replies
//! (DNS rebinding), and only the `Host` header reveals that.

use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use axum::extract::Request;
use axum::http::header;

/// A host name or IP address that the service accepts in a request's `Host` header, on one port or on any.
#[derive(Clone, Debug, PartialEq)]
pub struct AllowedHost(Host);

#[derive(Clone, Debug, PartialEq)]
struct Host {
    /// The host name or IP address, without its port, in lower case and without a final dot or brackets.
    name: String,
    port: Option<u16>,
}

impl Host {
    fn parse(text: &str) -> Option<Self> {
        let (name, port) = match text.rsplit_once(':') {
            Some((name, port)) if !text.ends_with(']') => (name, Some(port.parse().ok()?)),
            _ => (text, None),
        };
        if let Some(address) = name.strip_prefix('[') {
            return Some(Self { name: address.strip_suffix(']')?.parse::<Ipv6Addr>().ok()?.to_string(), port });
        }
        let is_name =
            !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
        is_name.then(|| Self { name: name.strip_suffix('.').unwrap_or(name).to_ascii_lowercase(), port })
    }

    /// Whether the host is an IP address or `localhost`, which DNS rebinding cannot use.
    fn cannot_be_rebound(&self) -> bool {
        self.name.parse::<IpAddr>().is_ok() || self.name == "localhost" || self.name.ends_with(".localhost")
    }
}

impl FromStr for AllowedHost {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let bare_address = text.parse::<Ipv6Addr>().ok().map(|address| Host { name: address.to_string(), port: None });
        let host = bare_address.or_else(|| Host::parse(text));
        host.map(Self).ok_or("expected a name or an address, such as localhost or models.example.org:8080")
    }
}

impl AllowedHost {
    fn admits(&self, host: &Host) -> bool {
        self.0.name == host.name && (self.0.port.is_none() || self.0.port == host.port)
    }
}

/// Yields each host that an HTTP request names: in its `Host` headers, and in its target if that is a whole URL.
fn named_by(request: &Request) -> impl Iterator<Item = &str> {
    let headers = request.headers().get_all(header::HOST).iter().map(|value| value.to_str().unwrap_or("?"));
    headers.chain(request.uri().authority().map(|authority| authority.as_str()))
}

/// Whether an HTTP request names at least one host, in its `Host` header or its URL, and every host that it names is in
/// the list `allowed`.
pub(crate) fn is_allowed(request: &Request, allowed: &[AllowedHost]) -> bool {
    let is_listed = |text| Host::parse(text).is_some_and(|host| allowed.iter().any(|allowed| allowed.admits(&host)));
    named_by(request).next().is_some() && named_by(request).all(is_listed)
}

/// Returns a host named by an HTTP request that is neither an IP address nor `localhost`, if any. Such a name belongs
/// to a proxy, or to a hostile page that uses DNS rebinding.
pub(crate) fn foreign_name(request: &Request) -> Option<&str> {
    named_by(request).find(|text| Host::parse(text).is_none_or(|host| !host.cannot_be_rebound()))
}
