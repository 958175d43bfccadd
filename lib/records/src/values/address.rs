//! Mail addresses and domains, in the one spelling that Siftline compares and counts.

mod rewritten;
mod typed;

use std::collections::BTreeSet;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de};
use siftline_header::mailbox;
use unicode_normalization::UnicodeNormalization;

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

impl Domain {
    /// Whether it is that domain, or one under it.
    pub fn is_within(&self, parent: &Self) -> bool {
        self.0.strip_suffix(&parent.0).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
    }

    /// Whether it is one label, and one that the Public Suffix List has.
    pub fn is_public_top_level(&self) -> bool {
        !self.0.contains('.') && psl::suffix(format!("a.{self}").as_bytes()).is_some_and(|suffix| suffix.is_known())
    }

    /// The part that someone has registered: `example.co.uk` for `mail.example.co.uk`.
    pub fn registered(&self) -> &str {
        psl::domain_str(&self.0).unwrap_or(&self.0)
    }
}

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

// It has no source route or comments, and has quotes only where it needs them.
/// A mailbox, in lower case, with its domain (if it has one) in ASCII.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, JsonSchema)]
pub struct Address(String);
text_type!(Address);

impl<'de> Deserialize<'de> for Address {
    /// An inner record keeps the spelling that it was written with, since its key has that too.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let is_inner = !deserializer.is_human_readable();
        let text = String::deserialize(deserializer)?;
        if is_inner && is_storable(&text) { Ok(Self(text)) } else { text.parse().map_err(de::Error::custom) }
    }
}

fn is_storable(text: &str) -> bool {
    (1..=MAX_ADDRESS_BYTES).contains(&text.len()) && !text.ends_with('>') && !text.contains(char::is_control)
}

impl Address {
    /// An address that Postfix gives with its quotes taken off, as it does to a policy service.
    pub fn of_unquoted(text: &str) -> Result<Self, Invalid> {
        match text.rsplit_once('@').filter(|(local, _)| !local.is_empty() && mailbox::content_of(local).is_none()) {
            Some((local, domain)) => format!("{}@{domain}", mailbox::quoted(local)).parse(),
            None => text.parse(),
        }
    }

    /// As it is in a key, which can have an earlier release's spelling.
    pub(crate) fn stored(text: &str) -> Self {
        Self(text.to_owned())
    }

    /// All of it, if it has no domain.
    pub fn local_part(&self) -> &str {
        self.0.rsplit_once('@').map_or(&self.0, |(local, _)| local)
    }

    /// Whether it is a sender as a forwarder has rewritten it. Only that server has the key to check one.
    pub fn is_srs(&self) -> bool {
        rewritten::is_srs(self.local_part())
    }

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

    /// Without its `+detail` or BATV's signature: the user that it belongs to.
    pub fn mailbox(&self) -> Self {
        let (local, domain) = self.0.split_at(self.local_part().len());
        if local.starts_with('"') && !domain.is_empty() {
            let requoted = mailbox::content_of(local).map(|content| mailbox::quoted(user_of(&content)));
            return Self([requoted.as_deref().unwrap_or(local), domain].concat());
        }
        Self([user_of(local), domain].concat())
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

fn user_of(local: &str) -> &str {
    let local = rewritten::unsigned(local);
    local.split('+').next().filter(|name| !name.is_empty() && !rewritten::is_srs(local)).unwrap_or(local)
}

/// One that is malformed is left so, for whoever must refuse it.
fn canonical_local(local: &str) -> String {
    let lower = if local.is_ascii() { local.to_ascii_lowercase() } else { local.to_lowercase().nfc().collect() };
    let content = lower.contains(['"', '\\']).then(|| mailbox::content_of(&lower)).flatten();
    content.map_or(lower, |content| mailbox::quoted(&content))
}

/// Takes any spelling that a mail server does, with or without its angle brackets.
impl FromStr for Address {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let bare = mailbox::of_path(text);
        let normal = match bare.rsplit_once('@') {
            Some((local, host)) => {
                let host = host.parse().map_or_else(|_| host.to_lowercase(), |domain: Domain| domain.0);
                format!("{}@{host}", canonical_local(local))
            }
            None => bare.to_lowercase(),
        };
        if is_storable(&normal) { Ok(Self(normal)) } else { Err(Invalid::new(text, "a mail address")) }
    }
}

/// Stands for a user in a record that need not name them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct MailboxHash(pub(crate) u64);

impl MailboxHash {
    /// Reads it as it displays.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        u64::from_str_radix(text, 16).ok().filter(|_| text.len() == 16).map(Self)
    }

    /// Its own among so many.
    pub fn shard(self, shards: u32) -> u32 {
        (self.0 % u64::from(shards)) as u32
    }
}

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
    fn every_spelling_of_an_address_is_one_address() {
        let spellings = [
            "<@relay.example,@[IPv6:::1]:Ann.Lee@example.org>",
            "<Ann <ann.lee@example.org.>>",
            "<ann(a).lee @ example.org (b)>",
            "\"ann\".\"l\\ee\"@example.org",
        ];
        spellings.iter().for_each(|text| assert_eq!(text.parse::<Address>().unwrap().as_str(), "ann.lee@example.org"));
        assert_eq!(Address::of_unquoted("Ann Lee@example.org"), "\"ann\\ lee\"@example.org".parse());
        assert_eq!("jo\u{308}e@example.org".parse::<Address>(), "J\u{d6}E@example.org".parse());
    }

    #[test]
    fn a_mailbox_has_no_detail_or_signature_but_a_forwarded_sender_is_whole() {
        let mailbox =
            |local: &str| format!("{local}@example.org").parse::<Address>().unwrap().mailbox().local_part().to_owned();
        let signed = ["ann+news", "prvs=1234abcdef=ann", "msprvs1=19a=ann+news", "btv1==54e==ann"];
        assert_eq!(signed.map(mailbox), ["ann"; 4]);
        assert_eq!(["prvs=ann/1234abcdef", "prvs=ann=1234abcdef", "\"ann+a b\""].map(mailbox), ["ann"; 3]);
        assert_eq!(mailbox("\"prvs=1234abcdef=ann lee+x\""), "\"ann lee\"");
        for forwarded in ["srs0+ab=cd=a.example=bob", "srs0=a+b=cd=a.example=bob+news"] {
            assert_eq!(mailbox(forwarded), forwarded);
        }
    }

    #[test]
    fn an_address_that_is_well_formed_reads_the_same_again() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces = ["a", "@", "x.example", "\"", "<", ">", "(", ")", " ", ":", "\\", ".", "+", "prvs=1="];
        for _ in 0..50_000 {
            let text: String = (0..rng.usize(..9)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            if let Some(address) = text.parse().ok().filter(Address::is_well_formed) {
                assert_eq!(address.as_str().parse().as_ref(), Ok(&address), "{text}");
                assert_eq!(address.mailbox().mailbox(), address.mailbox(), "{text}");
            }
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
