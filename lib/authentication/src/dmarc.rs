//! What a message's authors' domains ask to be done with it, and whether it is really theirs.
//!
//! The organisational domain comes from the public suffix list, as in RFC 7489. That takes two look-ups at once, which
//! no signer's slow DNS can hold up.

use futures_util::future::join_all;
use siftline_header::{Field, Header, mailbox};
use siftline_records::Domain;
use xxhash_rust::xxh3::xxh3_64;

use crate::dkim::Checked;
use crate::signature::Fault;
use crate::spf::Spf;
use crate::{AuthResult, Dns};

/// Past either, the authors are not looked up. No honest message has so many, and any of them could be forged.
const MAX_AUTHORS: usize = 100;
const MAX_DOMAINS: usize = 8;
const MAX_DOMAIN_BYTES: usize = 253;

/// From the mildest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Policy {
    None,
    Quarantine,
    Reject,
}

impl Policy {
    const ALL: [Self; 3] = [Self::None, Self::Quarantine, Self::Reject];

    pub(crate) fn name(self) -> &'static str {
        ["none", "quarantine", "reject"][self as usize]
    }

    fn milder(self) -> Self {
        Self::ALL[(self as usize).saturating_sub(1)]
    }
}

/// What a DMARC record says of one author's domain.
struct Demand {
    policy: Policy,
    /// The share of the mail that it is for. The rest gets the next milder one (RFC 7489, 6.6.4).
    percent: u64,
    is_dkim_strict: bool,
    is_spf_strict: bool,
}

enum Published {
    Nothing,
    Demand(Demand),
    /// DNS does not answer.
    Unknown,
    /// The message has too many authors.
    Unasked,
}

pub(crate) struct Author {
    domain: Domain,
    published: Published,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Dmarc {
    pub domain: Domain,
    /// It is neutral if only a signature of part of the body is the domain's own.
    pub outcome: AuthResult,
    /// For this message, if it fails.
    pub policy: Policy,
}

/// A DMARC record in lower case. What cannot be read in it is passed over.
struct Record(String);

impl Record {
    /// The outer None is a failure of DNS.
    async fn of(domain: &str, dns: &impl Dns) -> Option<Option<Self>> {
        let texts = dns.texts(&format!("_dmarc.{domain}")).await?;
        let records = texts.iter().map(|text| Self(String::from_utf8_lossy(text).to_ascii_lowercase()));
        let mut records = records.filter(|record| record.tags().next() == Some(("v", "dmarc1")));
        Some(records.next().filter(|_| records.next().is_none()))
    }

    fn tags(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.split(';').filter_map(|tag| tag.split_once('=')).map(|(name, value)| (name.trim(), value.trim()))
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.tags().find(|(own, _)| *own == name).map(|(_, value)| value)
    }

    fn policy(&self, name: &str) -> Option<Policy> {
        Policy::ALL.into_iter().find(|policy| self.get(name) == Some(policy.name()))
    }

    /// `other` takes the place of its own policy. One with no policy counts only if it asks for reports.
    fn demand(&self, other: Option<Policy>) -> Published {
        let policy = match self.policy("p") {
            Some(own) => other.unwrap_or(own),
            None if self.get("rua").is_some() => Policy::None,
            None => return Published::Nothing,
        };
        Published::Demand(Demand {
            // RFC 9989's test mode.
            policy: if self.get("t") == Some("y") { policy.milder() } else { policy },
            percent: self.get("pct").and_then(|digits| digits.parse().ok()).unwrap_or(100),
            is_dkim_strict: self.get("adkim") == Some("s"),
            is_spf_strict: self.get("aspf") == Some("s"),
        })
    }
}

/// The domain's own record, or else its registered domain's, or else that of a registry which sets one for all its domains.
async fn discover(domain: &Domain, dns: &impl Dns) -> Option<Published> {
    let registered = domain.registered();
    // Whoever names the subdomain can choose one whose DNS fails, so that must not hide the policy above it.
    let own = Record::of(domain.as_str(), dns);
    let above = async { if registered == domain.as_str() { Some(None) } else { Record::of(registered, dns).await } };
    let (own, above) = futures_util::future::join(own, above).await;
    let record = match (own, above) {
        (Some(Some(own)), _) => return Some(own.demand(None)),
        (_, Some(Some(above))) => above,
        (None, _) | (_, None) => return None,
        (Some(None), Some(None)) => {
            let suffix = registered.split_once('.').map_or("", |(_, suffix)| suffix);
            match Record::of(suffix, dns).await.flatten().filter(|record| record.get("psd") == Some("y")) {
                Some(registry_s) => registry_s,
                None => return Some(Published::Nothing),
            }
        }
    };
    let is_made_up = record.policy("np").is_some() && dns.exists(domain.as_str()).await == Some(false);
    Some(record.demand(record.policy(if is_made_up { "np" } else { "sp" })))
}

/// As much of it as is a domain, since a reader sees that whatever is round it.
fn domain_of(address: &str) -> Option<Domain> {
    let host = address.rsplit_once('@')?.1;
    let ends = host.match_indices('.').map(|(dot, _)| &host[dot + 1..]).filter(|end| end.len() <= MAX_DOMAIN_BYTES);
    let start = host.split(|character: char| !character.is_ascii()).next().unwrap_or(host);
    let mut domains = [host, start].into_iter().chain(ends).filter_map(|part| part.parse::<Domain>().ok());
    domains.find(|domain| domain.as_str().contains('.'))
}

/// A field with no readable domain can still show one.
fn addresses_in(field: Field) -> Vec<String> {
    let within = |value: &[u8]| Vec::from_iter(mailbox::addresses(value).take(MAX_AUTHORS + 1));
    let written = within(field.value);
    let is_readable = written.len() > MAX_AUTHORS || written.iter().any(|address| domain_of(address).is_some());
    if is_readable { written } else { within(&mailbox::as_shown(field.value)) }
}

/// Those of every address in every `From` field, since clients differ on which they show.
pub(crate) async fn authors(header: &Header<'_>, dns: &impl Dns) -> Vec<Author> {
    let addresses = Vec::from_iter(header.named("From").flat_map(addresses_in).take(MAX_AUTHORS + 1));
    let mut domains = Vec::from_iter(addresses.iter().filter_map(|address| domain_of(address)));
    domains.sort();
    domains.dedup();
    if addresses.len() > MAX_AUTHORS || domains.len() > MAX_DOMAINS {
        let domain = domains.pop().or("invalid".parse().ok());
        return Vec::from_iter(domain.map(|domain| Author { domain, published: Published::Unasked }));
    }
    let author =
        async |domain| Author { published: discover(&domain, dns).await.unwrap_or(Published::Unknown), domain };
    join_all(domains.into_iter().map(author)).await
}

impl Author {
    /// The body decides whether it is in a policy's share, so a retry fares the same.
    pub(crate) fn judge(self, spf: Option<&Spf>, signatures: &[Checked], body: &[u8]) -> Dmarc {
        let Self { domain, published } = self;
        let demand = match published {
            Published::Demand(demand) => demand,
            Published::Nothing => return Dmarc { domain, outcome: AuthResult::None, policy: Policy::None },
            Published::Unknown => return Dmarc { domain, outcome: AuthResult::TempError, policy: Policy::None },
            Published::Unasked => return Dmarc { domain, outcome: AuthResult::Fail, policy: Policy::Reject },
        };
        let is_aligned = |other: &Domain, is_strict: bool| {
            *other == domain || !is_strict && other.registered() == domain.registered()
        };
        let by_spf = spf.filter(|spf| spf.domain.as_ref().is_some_and(|own| is_aligned(own, demand.is_spf_strict)));
        let by_spf = by_spf.map(|spf| spf.outcome);
        let is_own =
            |one: &&Checked| one.signature.as_ref().is_some_and(|own| is_aligned(&own.domain, demand.is_dkim_strict));
        let by_dkim = |validity| signatures.iter().filter(is_own).any(|one| one.validity == validity);
        let outcome = if by_spf == Some(AuthResult::Pass) || by_dkim(Ok(())) {
            AuthResult::Pass
        } else if by_dkim(Err(Fault::Partial)) {
            AuthResult::Neutral
        } else if by_spf == Some(AuthResult::TempError) || by_dkim(Err(Fault::NoAnswer)) {
            AuthResult::TempError
        } else {
            AuthResult::Fail
        };
        let is_spared = demand.percent < 100 && outcome == AuthResult::Fail && xxh3_64(body) % 100 >= demand.percent;
        Dmarc { domain, outcome, policy: if is_spared { demand.policy.milder() } else { demand.policy } }
    }
}

impl Dmarc {
    /// Of several authors, the one for whom this is highest counts.
    pub(crate) fn gravity(&self) -> (usize, Policy) {
        let rising = [AuthResult::Pass, AuthResult::None, AuthResult::TempError, AuthResult::Neutral, AuthResult::Fail];
        (rising.iter().position(|own| *own == self.outcome).unwrap_or_default(), self.policy)
    }
}
