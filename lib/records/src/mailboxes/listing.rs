//! The `lists` and `knocks` topics.

mod one_time;
mod pattern;
mod typed;

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use self::pattern::{Claim, SenderPattern};
use crate::{Address, Binary, Domain, Invalid, MessageId, Record, Upgrade};

/// Whose mail something applies to.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Scope {
    Site,
    Domain(Domain),
    User(Address),
}

impl Scope {
    /// Those that a recipient is in, narrowest first.
    pub fn of(recipient: Option<&Address>) -> impl Iterator<Item = Self> {
        let user = recipient.map(Address::mailbox);
        let domain = recipient.and_then(Address::domain);
        [user.map(Self::User), domain.map(Self::Domain), Some(Self::Site)].into_iter().flatten()
    }

    pub fn has(&self, recipient: &Address) -> bool {
        match self {
            Self::Site => true,
            Self::Domain(domain) => recipient.domain().as_ref() == Some(domain),
            Self::User(user) => recipient.mailbox() == *user,
        }
    }

    /// How many entries its list may have. Only the operator adds to the site's.
    pub fn max_entries(&self) -> Option<usize> {
        match self {
            Self::Site => None,
            Self::Domain(_) => Some(100_000),
            Self::User(_) => Some(1000),
        }
    }
}

impl FromStr for Scope {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let scope = match text.trim().trim_start_matches('@') {
            "*" => Ok(Self::Site),
            user if user.contains('@') => Address::typed(user).map(|user| Self::User(user.mailbox())),
            domain => domain.parse().map(Self::Domain),
        };
        scope.map_err(|_| Invalid::new(text, "an address or a domain"))
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Site => f.pad("*"),
            Self::Domain(domain) => f.pad(domain.as_str()),
            Self::User(user) => f.pad(user.as_str()),
        }
    }
}

/// Whom a list names.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Sender {
    Address(Address),
    /// With its subdomains.
    Domain(Domain),
    Network(IpNet),
    Pattern(SenderPattern),
}

impl FromStr for Sender {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if let Some(pattern) = SenderPattern::parse(text) {
            return pattern.map(Self::Pattern);
        }
        let bare = crate::values::address::unwrapped(text);
        let invalid = || Invalid::new(text, "an address, a domain, an IP address or a network");
        if let Some(network) = crate::values::network::parse_network(bare) {
            return Ok(Self::Network(network.trunc()));
        }
        let bare = ["*@", "@", "*.", "."].iter().find_map(|start| bare.strip_prefix(start)).unwrap_or(bare);
        // A star would be taken literally, and a last label of digits is a mistyped IP address.
        if bare.contains('*')
            || bare
                .trim_end_matches('.')
                .rsplit('.')
                .next()
                .is_some_and(|last| last.bytes().all(|byte| byte.is_ascii_digit()))
        {
            return Err(invalid());
        }
        if bare.contains('@') { Address::typed(bare).map(Self::Address) } else { bare.parse().map(Self::Domain) }
            .map_err(|_| invalid())
    }
}

impl fmt::Display for Sender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Domain(domain) => domain.fmt(f),
            Self::Network(network) if network.prefix_len() == network.max_prefix_len() => network.addr().fmt(f),
            Self::Network(network) => network.fmt(f),
            Self::Pattern(pattern) => pattern.fmt(f),
        }
    }
}

/// One client's addresses: an IPv4 address, or an IPv6 /64.
pub fn client_network(ip: IpAddr) -> IpNet {
    IpNet::new_assert(ip, if ip.is_ipv4() { 32 } else { 64 }).trunc()
}

/// An entry of an allow list or a block list.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Listed {
    pub scope: Scope,
    pub sender: Sender,
    pub allowed: bool,
    pub expires: Option<Timestamp>,
    /// Whether it is from SQL or LDAP, and goes when they no longer have it.
    pub imported: bool,
}

impl Binary for Listed {
    const KIND: &'static str = "a list's";
    const EARLIER: &'static [Upgrade<Self>] = &[Self::upgraded_from::<Self>];
}

impl Listed {
    pub fn names_recipient(&self) -> bool {
        matches!(&self.sender, Sender::Pattern(pattern) if pattern.is_for_recipients())
    }

    pub fn new(scope: Scope, sender: Sender, allowed: bool) -> Self {
        Self { scope, sender, allowed, expires: None, imported: false }
    }

    pub fn is_current(&self, now: Timestamp) -> bool {
        self.expires.is_none_or(|expires| now < expires)
    }

    /// Neither part has a line end in it.
    pub fn key(&self) -> String {
        format!("{}\n{}", self.scope, self.sender)
    }

    pub fn to_record(&self) -> Record {
        Record::new(self.key(), self.encode())
    }

    pub fn removal(&self) -> Record {
        Record::new(self.key(), "")
    }
}

/// Something that must be counted across the farm. It is keyed by its subject, such as a client.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Knock {
    /// Is answered with the seconds that the sender must still wait. The subject is the client's network.
    Greylist {
        sender_domain: u64,
        sender_and_recipient: u64,
    },
    /// Messages and recipients. It is answered with the percentage of its limit that they bring the subject to, and
    /// counts only if that is at most 100.
    Rate {
        added: [u32; 2],
        limits: [u32; 2],
    },
    Spam {
        client: IpAddr,
        id: MessageId,
        trapped: bool,
    },
    /// Takes back messages and recipients that a rate has counted, since their sender will try them again.
    Refund([u32; 2]),
}

impl Binary for Knock {
    const KIND: &'static str = "a knock";
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_sender_is_one_sender() {
        for (spellings, normal) in [
            (&["Example.ORG", "@example.org", "*@example.org", "*.example.org", " example.org. "][..], "example.org"),
            (&["<Ann@Example.org>"], "ann@example.org"),
            (&["192.0.2.1", "192.0.2.1/32", "[::ffff:192.0.2.1]"], "192.0.2.1"),
            (&["2001:DB8::7/32"], "2001:db8::/32"),
            (&["::ffff:192.0.2.128/121"], "192.0.2.128/25"),
            (
                &["recipient:Alt@Bücher.example.", "recipient:\"alt\"@bücher.example"],
                "recipient:alt@xn--bcher-kva.example",
            ),
            (&["pattern:*@*.bücher.example."], "pattern:*@*.xn--bcher-kva.example"),
        ] {
            spellings.iter().for_each(|text| assert_eq!(text.parse::<Sender>().unwrap().to_string(), normal));
        }
        for text in ["", "*", "192.0.2", "192.0.2.256", "192.0.2.0/33", "a*@example.org", "ann@", "a b"] {
            assert!(text.parse::<Sender>().is_err(), "{text}");
        }
    }
}
