//! Whether a domain sends from a client's address (RFC 7208). Explanations are not fetched.

mod macros;
mod record;

use std::net::IpAddr;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join_all};
use ipnet::IpNet;
use siftline_records::{Domain, Envelope};

use self::macros::{Facts, Template};
use self::record::{Lengths, Mechanism, Record};
use crate::{AuthResult, Dns};

/// RFC 7208's limits: on terms that ask DNS, on those of them that find nothing, and on the hosts of one term.
const MAX_TERMS: usize = 10;
const MAX_VOID_TERMS: usize = 2;
const MAX_HOSTS: usize = 10;

#[derive(Debug, Clone, PartialEq)]
pub struct Spf {
    pub outcome: AuthResult,
    /// The sender's, or for a bounce the HELO. None if that is no domain, as an address literal is not.
    pub domain: Option<Domain>,
    /// The sender's. None for a bounce.
    pub(crate) local: Option<String>,
}

impl Spf {
    /// What it comes to if DNS says nothing. None if the envelope has neither a sender nor a HELO to check.
    pub fn unanswered(envelope: &Envelope) -> Option<Self> {
        let (local, domain) = match &envelope.mail_from {
            Some(sender) => (Some(sender.local_part().to_owned()), sender.domain()),
            None if envelope.bounce || envelope.helo.is_some() => {
                (None, envelope.helo.as_ref().and_then(|name| name.parse().ok()))
            }
            None => return None,
        };
        let domain = domain.filter(|domain: &Domain| domain.as_str().contains('.'));
        Some(Self { outcome: if domain.is_some() { AuthResult::TempError } else { AuthResult::None }, domain, local })
    }

    pub async fn check(self, client: IpAddr, helo: Option<&str>, dns: &impl Dns) -> Self {
        let Some(domain) = self.domain.as_ref().map(Domain::as_str) else { return self };
        let local = self.local.as_deref().filter(|local| !local.is_empty()).unwrap_or("postmaster");
        let facts = Facts { client, local, sender_domain: domain, helo: helo.unwrap_or("unknown") };
        let mut check = Check { dns, facts, terms: 0, void_terms: 0, names: None };
        let outcome = check.host(domain.to_owned()).await.unwrap_or_else(|error| error);
        Self { outcome, ..self }
    }
}

/// An error is temporary or permanent, and ends the whole check.
type Checked<T> = Result<T, AuthResult>;

struct Check<'a, D> {
    dns: &'a D,
    facts: Facts<'a>,
    terms: usize,
    void_terms: usize,
    /// The client's names that lead back to it, once they have been asked for.
    names: Option<Vec<String>>,
}

fn is_within(name: &str, domain: &str) -> bool {
    name.strip_suffix(&domain.to_ascii_lowercase()).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

impl<D: Dns> Check<'_, D> {
    /// The RFC's `check_host()`.
    fn host(&mut self, domain: String) -> BoxFuture<'_, Checked<AuthResult>> {
        async move {
            let mut texts = self.dns.texts(&domain).await.ok_or(AuthResult::TempError)?;
            texts.retain(|text| Record::is_spf(text));
            let record = match &texts[..] {
                [] => return Ok(AuthResult::None),
                [text] => Record::parse(text).ok_or(AuthResult::PermError)?,
                _ => return Err(AuthResult::PermError),
            };
            for (outcome, mechanism) in &record.directives {
                if self.matches(mechanism, &domain).await? {
                    return Ok(*outcome);
                }
            }
            match &record.redirect {
                Some(target) => self.other_host(target, &domain).await,
                None => Ok(AuthResult::Neutral),
            }
        }
        .boxed()
    }

    async fn other_host(&mut self, target: &Template, domain: &str) -> Checked<AuthResult> {
        let target = self.begin_term(Some(target), domain).await?;
        match self.host(target).await? {
            AuthResult::None => Err(AuthResult::PermError),
            outcome => Ok(outcome),
        }
    }

    /// Counts a term that asks DNS, and gives the name that it asks about.
    async fn begin_term(&mut self, target: Option<&Template>, domain: &str) -> Checked<String> {
        self.terms += 1;
        if self.terms > MAX_TERMS {
            return Err(AuthResult::PermError);
        }
        let Some(target) = target else { return Ok(domain.to_owned()) };
        let names = if target.needs_client_name() { self.client_names().await } else { Vec::new() };
        let name = names.iter().find(|name| is_within(name, domain)).or(names.first());
        Ok(target.expand(&self.facts, domain, name.map_or("unknown", String::as_str)))
    }

    fn found<T>(&mut self, answer: Option<Vec<T>>) -> Checked<Vec<T>> {
        let records = answer.ok_or(AuthResult::TempError)?;
        self.void_terms += usize::from(records.is_empty());
        if self.void_terms > MAX_VOID_TERMS { Err(AuthResult::PermError) } else { Ok(records) }
    }

    /// The client's own DNS answers here, so its failures are no errors.
    async fn client_names(&mut self) -> Vec<String> {
        if let Some(names) = &self.names {
            return names.clone();
        }
        let (dns, client) = (self.dns, self.facts.client);
        let mut names = dns.names(client).await.unwrap_or_default();
        names.truncate(MAX_HOSTS);
        let answers = join_all(names.iter().map(|name| dns.addresses(name, client.is_ipv6()))).await;
        let confirmed =
            names.iter().zip(answers).filter(|(_, own)| own.as_ref().is_some_and(|own| own.contains(&client)));
        self.names.insert(confirmed.map(|(name, _)| name.to_ascii_lowercase()).collect()).clone()
    }

    fn is_near(&self, addresses: &[IpAddr], lengths: Lengths) -> bool {
        let client = self.facts.client;
        let network = IpNet::new(client, if client.is_ipv6() { lengths.ipv6 } else { lengths.ipv4 });
        network.is_ok_and(|network| addresses.iter().any(|address| network.contains(address)))
    }

    async fn matches(&mut self, mechanism: &Mechanism, domain: &str) -> Checked<bool> {
        let (dns, client) = (self.dns, self.facts.client);
        Ok(match mechanism {
            Mechanism::All => true,
            Mechanism::Network(network) => network.contains(&client),
            Mechanism::Include(target) => self.other_host(target, domain).await? == AuthResult::Pass,
            Mechanism::A(target, lengths) => {
                let target = self.begin_term(target.as_ref(), domain).await?;
                let addresses = self.found(dns.addresses(&target, client.is_ipv6()).await)?;
                self.is_near(&addresses, *lengths)
            }
            Mechanism::Mx(target, lengths) => {
                let target = self.begin_term(target.as_ref(), domain).await?;
                let hosts = self.found(dns.exchanges(&target).await)?;
                if hosts.len() > MAX_HOSTS {
                    return Err(AuthResult::PermError);
                }
                let answers = join_all(hosts.iter().map(|host| dns.addresses(host, client.is_ipv6()))).await;
                let is_match = answers.iter().flatten().any(|addresses| self.is_near(addresses, *lengths));
                if !is_match && answers.contains(&None) {
                    return Err(AuthResult::TempError);
                }
                is_match
            }
            Mechanism::Ptr(target) => {
                let target = self.begin_term(target.as_ref(), domain).await?;
                self.client_names().await.iter().any(|name| is_within(name, &target))
            }
            Mechanism::Exists(target) => {
                let target = self.begin_term(Some(target), domain).await?;
                !self.found(dns.addresses(&target, false).await)?.is_empty()
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dns::zone::Zone;

    const ZONE: &str = "inner.example TXT v=spf1 ip4:192.0.2.1 -all
        middle.example TXT v=spf1 -include:inner.example +all
        host.example A 192.0.2.1
        host.example MX host.example
        192.0.2.1 PTR host.example
        1.2.0.192.bob.shop.example A 127.0.0.2
        slow.example SILENT";

    fn outcome(terms: &str) -> String {
        let zone = Zone(format!("shop.example TXT v=spf1 {terms}\n{ZONE}"));
        let envelope = Envelope { mail_from: "bob-news@shop.example".parse().ok(), ..Envelope::default() };
        let check = Spf::unanswered(&envelope).unwrap().check([192, 0, 2, 1].into(), None, &zone);
        futures_executor::block_on(check).outcome.to_string()
    }

    #[test]
    fn each_term_means_what_the_rfc_says() {
        for (terms, expected) in [
            ("a:host.example -all", "pass"),
            ("MX:host.example/24 -all", "pass"),
            ("ptr:host.example -all", "pass"),
            ("exists:%{ir}.%{l1r-}.%{d2} -all", "pass"),
            ("a:%{p} -all", "pass"),
            ("include:middle.example ~all", "softfail"),
            ("redirect=middle.example", "fail"),
            ("ip6:::/0 note=%{s}", "neutral"),
            ("include:slow.example +all", "temperror"),
            ("a:no.example a:no.example +all", "pass"),
            ("a:no.example a:no.example a:no.example +all", "permerror"),
            ("include:no.example +all", "permerror"),
            ("include:shop.example", "permerror"),
            ("+all ip:192.0.2.1", "permerror"),
            ("+all ip4:192.0.2.1/024", "permerror"),
            ("+all exists:%{c}.example", "permerror"),
            ("+all\nshop.example TXT v=spf1 +all", "permerror"),
            (&"ptr:other.example ".repeat(11), "permerror"),
        ] {
            assert_eq!(outcome(terms), expected, "{terms}");
        }
    }

    #[test]
    fn any_record_is_checked_without_a_panic() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces =
            ["a", "mx", "exists", ":", "/", "%", "{", "}", "l", "9", "r", "-", ".", "=", " ", "b.example", "é"];
        let records =
            (0..20_000).map(|_| (0..rng.usize(..9)).map(|_| pieces[rng.usize(..pieces.len())]).collect::<String>());
        let outcomes = std::collections::BTreeSet::from_iter(records.map(|terms| outcome(&terms)));
        assert_eq!(Vec::from_iter(outcomes), ["neutral", "permerror"]);
    }
}
