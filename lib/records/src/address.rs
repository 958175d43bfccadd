//! Mail addresses and domains, in the one spelling that Siftline compares and counts.

mod typed;

use std::collections::BTreeSet;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::typed::split_unquoted;
pub(crate) use self::typed::unwrapped;
use crate::{Invalid, text_type};

/// RFC 5321's limit on a path, without its angle brackets.
const MAX_ADDRESS_BYTES: usize = 254;
/// Before IDNA, which is quadratic in a label's length. No character takes more than four bytes.
const MAX_WRITTEN_DOMAIN_BYTES: usize = 4 * 254;

/// A domain in lower-case ASCII (IDNA), with no final dot.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub struct Domain(String);
text_type!(Domain);

impl FromStr for Domain {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let invalid = || Invalid::new(text, "a domain");
        if text.len() > MAX_WRITTEN_DOMAIN_BYTES {
            return Err(invalid());
        }
        let ascii = idna::domain_to_ascii_cow(text.as_bytes(), idna::AsciiDenyList::URL).map_err(|_| invalid())?;
        let ascii = ascii.strip_suffix('.').unwrap_or(&ascii);
        // Domains are printed unquoted in `stats` lines and CSV, so nothing else may get through.
        let plain = |label: &str| {
            (1..=63).contains(&label.len())
                && !label.starts_with('-')
                && label.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-' || b == b'_')
        };
        if ascii.len() <= 253 && ascii.split('.').all(plain) { Ok(Self(ascii.to_owned())) } else { Err(invalid()) }
    }
}

/// A mailbox, in lower case, with its domain (if it has one) in ASCII.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub struct Address(String);
text_type!(Address);

impl Address {
    /// Whether it is one of RFC 2142's addresses, which must get through so that a refused sender can complain.
    pub fn is_role(&self) -> bool {
        matches!(
            self.mailbox().as_str().split('@').collect::<Vec<_>>()[..],
            ["postmaster" | "abuse"] | ["postmaster" | "abuse", _]
        )
    }

    /// None for a bare name such as `postmaster`, and for an address literal.
    pub fn domain(&self) -> Option<Domain> {
        self.0.rsplit_once('@')?.1.parse().ok()
    }

    pub fn is_in(&self, domains: &[Domain]) -> bool {
        self.domain().is_some_and(|domain| domains.contains(&domain))
    }

    /// Without its `+detail`: the user that it belongs to.
    pub fn mailbox(&self) -> Self {
        let (local, domain) = self.0.split_at(self.0.rfind('@').unwrap_or(self.0.len()));
        let name = local.split('+').next().filter(|name| !name.is_empty() && !name.starts_with('"'));
        Self([name.unwrap_or(local), domain].concat())
    }

    pub fn mailbox_hash(&self) -> MailboxHash {
        MailboxHash(xxhash_rust::xxh3::xxh3_64(self.mailbox().as_str().as_bytes()))
    }

    /// The name that a user's reports are filed under. One with no domain is at `localhost`.
    pub fn reporter(&self) -> Self {
        if self.0.contains('@') { self.clone() } else { Self(format!("{}@localhost", self.0)) }
    }

    /// Parses an address that must have a local part and a domain.
    pub fn qualified(text: &str) -> Result<Self, Invalid> {
        let complete = |address: &Self| address.domain().is_some() && !address.0.starts_with('@');
        text.parse().ok().filter(complete).ok_or_else(|| Invalid::new(text, "an address such as ann@example.org"))
    }
}

impl FromStr for Address {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let bare = text.trim_end().strip_suffix('>').and_then(|rest| rest.rsplit_once('<')).map_or(text, |(_, a)| a);
        let bare = bare.trim();
        let normal = match bare.rsplit_once('@').map(|(local, domain)| (local, domain.parse::<Domain>())) {
            Some((local, Ok(domain))) => format!("{}@{domain}", local.to_lowercase()),
            _ => bare.to_lowercase(),
        };
        if normal.is_empty()
            || normal.len() > MAX_ADDRESS_BYTES
            || normal.ends_with('>')
            || normal.chars().any(char::is_control)
        {
            return Err(Invalid::new(text, "a mail address"));
        }
        Ok(Self(normal))
    }
}

/// Stands for a user in a record that need not name them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct MailboxHash(u64);

impl std::fmt::Display for MailboxHash {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// Addresses, and whole domains written as `@example.org`. An address stands for its sub-addresses too.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<String>")]
pub struct AddressSet(BTreeSet<String>);

impl TryFrom<Vec<String>> for AddressSet {
    type Error = Invalid;

    fn try_from(texts: Vec<String>) -> Result<Self, Invalid> {
        let entry = |text: &String| match text.trim().strip_prefix('@') {
            Some(domain) => Ok(format!("@{}", domain.parse::<Domain>()?)),
            None => Ok(Address::typed(text).or_else(|_| Address::qualified(text))?.0),
        };
        texts.iter().map(entry).collect::<Result<_, _>>().map(Self)
    }
}

impl AddressSet {
    /// The entries that no mail can match.
    pub fn malformed(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str).filter(|entry| !entry.starts_with('@') && Address::typed(entry).is_err())
    }

    pub fn contains(&self, address: &Address) -> bool {
        let domain = || address.0.rfind('@').map_or("", |at| &address.0[at..]);
        !self.0.is_empty()
            && [address.as_str(), address.mailbox().as_str(), domain()].iter().any(|entry| self.0.contains(*entry))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn domain_of(address: &str) -> Option<String> {
        address.parse::<Address>().unwrap().domain().map(|domain| domain.to_string())
    }

    #[test]
    fn every_spelling_of_a_domain_is_one_domain() {
        for address in
            ["a@Bücher.Example", "<A@BÜCHER.example.>", " Ann <a@xn--bcher-kva.example> ", "\"a@b\"@bücher。example"]
        {
            assert_eq!(domain_of(address).as_deref(), Some("xn--bcher-kva.example"), "{address}");
        }
    }

    #[test]
    fn what_would_break_a_report_line_is_no_domain() {
        for address in ["postmaster", "a@[IPv6:::1]", "a@x:1:2", "a@=cmd()", "a@-1.example", "a@x,y", "a@", "a@b..c"] {
            assert_eq!(domain_of(address), None, "{address}");
            assert!(Address::qualified(address).is_err());
        }
    }

    #[test]
    fn a_domain_that_is_far_too_long_is_not_converted() {
        let padded = |count| format!("a{}.example", "\u{ad}".repeat(count)).parse::<Domain>();
        assert!(padded(100).is_ok() && padded(1000).is_err());
    }

    #[test]
    fn empty_overlong_and_multiline_addresses_are_refused() {
        for address in ["", "<>", "a\nb@example.org", &format!("{}@example.org", "a".repeat(250))] {
            assert!(address.parse::<Address>().is_err(), "{address}");
        }
    }
}
