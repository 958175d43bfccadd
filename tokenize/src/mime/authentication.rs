//! Whether the last server's `Authentication-Results` (RFC 8601) say that the author's domain sent the message.

use siftline_records::Proof;
use xxhash_rust::xxh3::xxh3_64;

use super::fields::{Field, Fields};
use crate::text::hosts::registered;

const MAX_FIELDS: usize = 4;
const MAX_FIELD_BYTES: usize = 4096;
const METHODS: [&str; 3] = ["dmarc", "dkim", "spf"];

/// In lower case, without comments. What is quoted is the sender's own text, so it cannot end a clause.
fn plain(field: &Field, most: usize) -> String {
    let mut text = Vec::with_capacity(field.value.len().min(most));
    let mut comments = 0usize;
    let mut is_quoted = false;
    let mut bytes = field.value.iter().take(most);
    while let Some(&byte) = bytes.next() {
        match byte {
            b'\\' => _ = bytes.next(),
            b'"' if comments == 0 => is_quoted = !is_quoted,
            b';' | b' ' | b'\t' | b'=' if is_quoted => {}
            b'(' if !is_quoted => comments += 1,
            b')' if !is_quoted => comments = comments.saturating_sub(1),
            _ if comments == 0 && byte.is_ascii() => text.push(byte.to_ascii_lowercase()),
            _ => {}
        }
    }
    String::from_utf8(text).unwrap_or_default()
}

/// The registered domain of the server that wrote it. Microsoft's leave it out.
fn server(results: &str) -> &str {
    let first = results.split(';').next().and_then(|clause| clause.split_whitespace().next()).unwrap_or_default();
    if first.contains('=') { "" } else { registered(first) }
}

/// `METHOD=RESULT PROPERTY=VALUE …`
struct Clause<'a> {
    method: usize,
    result: &'a str,
    properties: &'a str,
}

impl<'a> Clause<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let (method, rest) = text.split_once('=')?;
        let method = METHODS.iter().position(|known| *known == method.trim())?;
        let (result, properties) = rest.trim_start().split_once(char::is_whitespace).unwrap_or((rest.trim(), ""));
        Some(Self { method, result, properties })
    }

    fn is_aligned(&self, author_domain: &str) -> bool {
        let names: &[&str] =
            [&["header.from"][..], &["header.d", "header.i"], &["smtp.mailfrom", "smtp.mail"]][self.method];
        let properties = self.properties.split_whitespace().filter_map(|property| property.split_once('='));
        let mut domains =
            properties.filter(|(name, _)| names.contains(name)).filter_map(|(_, value)| value.rsplit('@').next());
        // DMARC is about the author's domain, whether or not that is named.
        domains
            .next()
            .map_or(self.method == 0, |domain| registered(domain.trim_end_matches(['>', '.'])) == author_domain)
    }
}

/// A site's filters can each add a field. So those after the first count too, if they are its server's, follow it with no
/// other hop between, and tell of another method.
pub(crate) fn proof(fields: &Fields, author_domain: &str) -> Proof {
    let is_results = |field: &&Field| field.is("Authentication-Results");
    let same_hop = fields.all.iter().skip_while(|field| !is_results(field)).take_while(|field| !field.is("Received"));
    let texts: Vec<_> =
        same_hop.filter(is_results).take(MAX_FIELDS).map(|field| plain(field, MAX_FIELD_BYTES)).collect();
    let Some(own_server) = texts.first().map(|first| server(first)) else { return Proof::Unchecked };
    let mut clauses: Vec<Clause> = Vec::new();
    for text in texts.iter().filter(|text| server(text) == own_server) {
        let told: Vec<_> = clauses.iter().map(|clause| clause.method).collect();
        clauses.extend(text.split(';').filter_map(Clause::parse).filter(|clause| !told.contains(&clause.method)));
    }
    let server = xxh3_64(own_server.as_bytes()) as u32;
    let is_disowned = clauses.iter().any(|clause| clause.method == 0 && clause.result == "fail");
    let has_one_author = fields.all.iter().filter(|field| field.is("From")).count() == 1;
    if !is_disowned
        && has_one_author
        && clauses.iter().any(|clause| clause.result == "pass" && clause.is_aligned(author_domain))
    {
        Proof::Given(server)
    } else if clauses.is_empty() || !is_disowned && clauses.iter().any(|clause| clause.result == "temperror") {
        Proof::Unchecked
    } else {
        Proof::Lacking(server)
    }
}

/// Whether any server says that the author fails DMARC, or that the sender fails SPF where nothing proves the author. A
/// stranger who writes such a field harms only their own mail, so it does not matter whose it is.
pub(crate) fn is_disowned(fields: &Fields, author_domain: &str) -> bool {
    let mut fails_spf = false;
    for field in fields.all.iter().filter(|field| field.is("Authentication-Results")) {
        for clause in plain(field, usize::MAX).split(';').filter_map(Clause::parse).filter(|one| one.result == "fail") {
            match METHODS[clause.method] {
                "dmarc" if clause.is_aligned(author_domain) => return true,
                method => fails_spf |= method == "spf",
            }
        }
    }
    fails_spf && !matches!(proof(fields, author_domain), Proof::Given(_))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(results: &str) -> Proof {
        let header = format!("Authentication-Results: {results}\nFrom: ann@mail.shop.example\n\n");
        proof(&Fields::parse(header.as_bytes()).0, "shop.example")
    }

    #[test]
    fn any_server_can_disown_the_author() {
        let disowns = |results: &str| {
            let header = format!("Authentication-Results: {results}\nFrom: ann@shop.example\n\n");
            is_disowned(&Fields::parse(header.as_bytes()).0, "shop.example")
        };
        let padded = format!("mx; {}dmarc=fail", "dkim=none; ".repeat(1000));
        let later = "other; dmarc=pass\nReceived: from a\nAuthentication-Results: mx; DMARC=Fail (p=none) header.from=shop.example";
        assert!([&padded, later, "mx; spf=fail smtp.mailfrom=shop.example; dkim=none"].into_iter().all(disowns));
        let honest = [
            "mx; dmarc=fail header.from=before-the-list.example",
            "mx; spf=fail; dkim=pass header.d=shop.example",
            "mx; spf=softfail; dkim=fail (dmarc=fail)",
        ];
        assert!(!honest.into_iter().any(disowns));
    }

    #[test]
    fn only_a_pass_for_the_author_s_own_domain_is_proof() {
        for results in [
            "mx.example.org; dkim=pass (2048-bit key; unprotected) header.d=shop.example header.i=@shop.example",
            "mx.example.org;\n\tdkim=pass header.i=@esp.example;\n\tdkim=pass header.i=@mail.shop.example",
            "spf=pass (sender IP is 192.0.2.1) smtp.mailfrom=shop.example; dkim=none (message not signed)",
            "mx.example.org; SPF=Pass smtp.mailfrom=\"bounce+ann=example.org@b.shop.example\"",
            "mx.example.org; dmarc=pass",
            "mx.example.org; dmarc=none\nAuthentication-Results: mx2.example.org; dkim=pass header.d=shop.example",
        ] {
            assert!(matches!(of(results), Proof::Given(_)), "{results}");
        }
        for results in [
            "mx.example.org; dkim=pass header.d=other.example; spf=pass smtp.mailfrom=shop.example@other.example",
            "mx.example.org; spf=fail (dkim=pass header.d=shop.example; dmarc=pass)",
            "mx.example.org; spf=none smtp.mailfrom=\"a; dkim=pass header.d=shop.example \"@other.example",
            "mx.example.org; dkim=none\nAuthentication-Results: mx.example.org; dkim=pass header.d=shop.example",
            "mx.example.org; dkim=none\nAuthentication-Results: mx.other.example; dmarc=pass",
            "mx.example.org; dkim=none\nReceived: from a\nAuthentication-Results: mx.example.org; dmarc=pass",
            "mx.example.org; dmarc=pass header.from=other.example",
            "mx.example.org; dmarc=pass\nFrom: bob@other.example",
        ] {
            assert!(matches!(of(results), Proof::Lacking(_)), "{results}");
        }
        assert_eq!([of("mx.example.org; none"), of("mx.example.org; dkim=temperror")], [Proof::Unchecked; 2]);
    }
}
