//! All the checks of one message, and the `Authentication-Results` that tell of them.

use std::net::IpAddr;

use futures_util::future::join3;
use siftline_header::mailbox;

use crate::dkim::Checked;
use crate::signature::{Fault, is_selector};
use crate::spf::Spf;
use crate::{AuthResult, Chain, Dmarc, Dns, Message, arc, dkim, dmarc};

/// So many characters of a signature tell it from the others (RFC 6008).
const SHOWN_SIGNATURE_CHARS: usize = 8;

pub struct Verification<'a> {
    spf: Option<Spf>,
    signatures: Vec<Checked<'a>>,
    pub chain: Chain,
    /// The worst of its authors'. None if it has no author, or fails only where SPF could not be checked.
    pub dmarc: Option<Dmarc>,
}

fn spf_clause(Spf { outcome, domain, local }: &Spf) -> String {
    let Some(domain) = domain else { return format!("spf={outcome}") };
    let is_plain = |local: &str| {
        local.is_ascii()
            && mailbox::is_plain(local)
            && !local.split('.').any(str::is_empty)
            && !domain.as_str().contains('_')
    };
    match local {
        None => format!("spf={outcome} smtp.helo={domain}"),
        Some(local) if is_plain(local) => format!("spf={outcome} smtp.mailfrom={local}@{domain}"),
        Some(_) => format!("spf={outcome} smtp.mailfrom={domain}"),
    }
}

fn dkim_clause(Checked { signature, validity }: &Checked) -> String {
    let mut clause = match validity.map_err(Fault::outcome) {
        Ok(()) => "dkim=pass".to_owned(),
        Err((outcome, why)) => format!("dkim={outcome} ({why})"),
    };
    let Some(signature) = signature else { return clause };
    clause += &format!(" header.d={}", signature.domain);
    if is_selector(signature.selector) {
        clause += &format!(" header.s={}", signature.selector);
    }
    let letters = signature.tags.get("b").unwrap_or_default().chars();
    let letters = letters.filter(|letter| letter.is_ascii_alphanumeric() || "+/".contains(*letter));
    match String::from_iter(letters.take(SHOWN_SIGNATURE_CHARS)) {
        start if start.is_empty() => clause,
        start => format!("{clause} header.b=\"{start}\""),
    }
}

impl<'a> Verification<'a> {
    /// With no `spf`, as behind a forwarder, DMARC can pass but cannot fail. `now` is in Unix seconds.
    pub async fn of(message: &Message<'a>, spf: Option<Spf>, dns: &impl Dns, now: u64) -> Self {
        let (signatures, chain, authors) =
            join3(dkim::check(message, dns, now), arc::check(message, dns, now), dmarc::authors(&message.header, dns))
                .await;
        let judged = authors.into_iter().map(|author| author.judge(spf.as_ref(), &signatures, message.header.body()));
        let dmarc =
            judged.max_by_key(Dmarc::gravity).filter(|dmarc| spf.is_some() || dmarc.outcome != AuthResult::Fail);
        Self { spf, signatures, chain, dmarc }
    }

    /// Whether it has signatures, and each is known to be invalid.
    pub fn has_only_bad_signatures(&self) -> bool {
        let is_bad = |one: &Checked| !matches!(one.validity, Ok(()) | Err(Fault::Partial | Fault::NoAnswer));
        !self.signatures.is_empty() && self.signatures.iter().all(is_bad)
    }

    /// The field's value, with a line for each result.
    pub fn results(&self, server: &str, client: IpAddr) -> String {
        // DMARC has no word for a signature of part of the body.
        let dmarc = self.dmarc.iter().filter(|dmarc| dmarc.outcome != AuthResult::Neutral).map(|dmarc| {
            format!("dmarc={} header.from={} policy.dmarc={}", dmarc.outcome, dmarc.domain, dmarc.policy.name())
        });
        let client = if client.is_ipv6() { format!("\"{client}\"") } else { client.to_string() };
        let arc = match self.chain {
            Chain::None => None,
            Chain::Whole(_) => Some(format!("arc=pass smtp.remote-ip={client}")),
            Chain::Broken | Chain::Unknown => Some(format!("arc=fail smtp.remote-ip={client}")),
        };
        let clauses =
            self.spf.iter().map(spf_clause).chain(dmarc).chain(arc).chain(self.signatures.iter().map(dkim_clause));
        match Vec::from_iter(clauses).join(";\n\t") {
            clauses if clauses.is_empty() => format!("{server}; none"),
            clauses => format!("{server};\n\t{clauses}"),
        }
    }
}

#[cfg(test)]
mod tests;
