//! Where a server listens, in any of the spellings that mail programs use.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::path::PathBuf;
use std::str::FromStr;

use crate::Invalid;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Endpoint {
    /// A host's name, or an IP address without brackets, and a port.
    Tcp(String, u16),
    Unix(PathBuf),
}

/// What Postfix, Sendmail and URLs put before a host and a port.
const TCP_PREFIXES: [&str; 6] = ["smtp:", "lmtp:", "inet:", "inet6:", "tcp://", "tcp:"];

impl FromStr for Endpoint {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let invalid = || Invalid::new(text, "HOST:PORT or unix:/PATH");
        let mut rest = text.trim();
        let path = ["unix:", "local:"].iter().find_map(|prefix| rest.strip_prefix(prefix)).unwrap_or(rest);
        if path.starts_with('/') {
            return Ok(Self::Unix(path.into()));
        }
        for prefix in TCP_PREFIXES {
            // In "smtp:25" it is a host's name.
            rest = rest.strip_prefix(prefix).filter(|after| after.parse::<u16>().is_err()).unwrap_or(rest);
        }
        let (host, port) = match (rest.split_once('@'), rest.split_once(' ').or(rest.rsplit_once(':'))) {
            (Some((port, host)), _) | (_, Some((host, port))) => (host, port.trim()),
            _ => ("127.0.0.1", rest),
        };
        let host = host.strip_prefix('[').and_then(|inner| inner.strip_suffix(']')).unwrap_or(host);
        let host = match host.to_ascii_lowercase().trim_start_matches("ipv6:") {
            "*" => "0.0.0.0".to_owned(),
            host => host.to_owned(),
        };
        let is_name =
            !host.is_empty() && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
        // A link-local address has its interface after a percent sign.
        let is_ipv6 = host.split('%').next().is_some_and(|ip| ip.parse::<Ipv6Addr>().is_ok());
        match port.parse() {
            Ok(port) if is_name || is_ipv6 => Ok(Self::Tcp(host, port)),
            _ => Err(invalid()),
        }
    }
}

/// In the form that the system's resolver takes.
impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(host, port) if host.contains(':') => write!(f, "[{host}]:{port}"),
            Self::Tcp(host, port) => write!(f, "{host}:{port}"),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}

impl Endpoint {
    /// The plain spelling of `text`, or `text` itself if it cannot be read.
    pub fn normalize(text: &str) -> String {
        text.parse::<Self>().map_or_else(|_| text.to_owned(), |endpoint| endpoint.to_string())
    }

    fn ip(&self) -> Option<IpAddr> {
        let Self::Tcp(host, _) = self else { return None };
        if host == "localhost" { Some([127, 0, 0, 1].into()) } else { host.parse().ok() }
    }

    fn has_port_of(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Tcp(_, own), Self::Tcp(_, port)) => own == port && *port != 0,
            _ => self == other,
        }
    }

    /// Whether two servers of one host would both want the same socket.
    pub fn collides_with(&self, other: &Self) -> bool {
        let is_wildcard = [self, other].iter().any(|one| one.ip().is_some_and(|ip| ip.is_unspecified()));
        self.leads_to(other) || is_wildcard && self.has_port_of(other)
    }

    /// Whether a client on the same host that connects here would surely reach a server that listens at `server`.
    pub fn leads_to(&self, server: &Self) -> bool {
        let is_same_host = match (self.ip(), server.ip()) {
            (Some(own), Some(bound)) => own == bound || own.is_loopback() && bound.is_unspecified(),
            _ => self == server,
        };
        is_same_host && self.has_port_of(server)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_mail_program_is_understood() {
        let ipv4 = [
            "127.0.0.1:25",
            "[127.0.0.1]:25",
            "smtp:[127.0.0.1]:25",
            "lmtp:inet:127.0.0.1:25",
            "inet:25@127.0.0.1",
            "tcp://127.0.0.1:25",
            "127.0.0.1 25",
            "25",
        ];
        for (spellings, plain) in [
            (&ipv4[..], "127.0.0.1:25"),
            (&["[::1]:25", "inet6:25@::1", "inet:[::1]:25", "[IPv6:::1]:25"], "[::1]:25"),
            (&["*:25"], "0.0.0.0:25"),
            (&["smtp:25", "smtp:[smtp]:25"], "smtp:25"),
            (&["/run/a.sock", "unix:/run/a.sock", "local:/run/a.sock"], "unix:/run/a.sock"),
        ] {
            spellings.iter().for_each(|text| assert_eq!(text.parse::<Endpoint>().unwrap().to_string(), plain));
        }
        for text in ["", "mx.example.org", ":25", "a:b", "a:70000", "http://a:80", "unix:a.sock", "a,b:25", "x:y:25"] {
            assert!(text.parse::<Endpoint>().is_err(), "{text}");
        }
    }

    #[test]
    fn one_socket_is_recognised_under_two_names() {
        let collide = |a: &str, b: &str| a.parse::<Endpoint>().unwrap().collides_with(&b.parse().unwrap());
        assert!(collide("localhost:25", "127.0.0.1:25") && collide("*:25", "192.0.2.1:25") && collide("/a", "unix:/a"));
        assert!(!collide("127.0.0.1:0", "127.0.0.1:0") && !collide("127.0.0.1:25", "192.0.2.1:25"));
    }

    #[test]
    fn whatever_is_read_reads_the_same_again() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces = ["inet:", "[", "]", ":", "25", "@", "::1", "a", " ", "/", "*"];
        for _ in 0..20_000 {
            let text: String = (0..rng.usize(..6)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            if let Ok(endpoint) = text.parse::<Endpoint>() {
                assert_eq!(endpoint.to_string().parse(), Ok(endpoint), "{text}");
            }
        }
    }
}
