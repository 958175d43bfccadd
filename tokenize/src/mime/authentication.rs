//! Whether the last server's `Authentication-Results` (RFC 8601) say that the author's domain sent the message.

use siftline_header::{Clause, Field, Fields, Mailbox, Results};
use siftline_records::{Forged, Proof};
use xxhash_rust::xxh3::xxh3_64;

use crate::text::hosts::registered;
use crate::text::prefix::has_prefix;

const MAX_FIELDS: usize = 4;
const METHODS: [&str; 3] = ["dmarc", "dkim", "spf"];

fn is_aligned(clause: &Clause, author_domain: &str) -> bool {
    let names: &[&str] = match clause.method {
        "dmarc" => &["header.from"],
        "dkim" => &["header.d", "header.i"],
        _ => &["smtp.mailfrom", "smtp.mail"],
    };
    // DMARC is about the author's domain, whether or not that is named.
    clause.domain(names).map_or(clause.method == "dmarc", |domain| registered(domain) == author_domain)
}

/// A site's filters can each add a field. So those after the first count too, if they follow it with no other hop between,
/// tell of another method, and have its very name: that is the only one that a server removes from incoming mail.
pub(crate) fn proof(fields: &Fields, author_domain: &str) -> Proof {
    let is_results = |field: &&Field| field.is(Results::NAME);
    let same_hop = fields.all.iter().skip_while(|field| !is_results(field)).take_while(|field| !field.is("Received"));
    let all = Vec::from_iter(same_hop.filter(is_results).take(MAX_FIELDS).map(|field| Results::parse(field.value)));
    let Some(own_server) = all.first().map(Results::server) else { return Proof::Unchecked };
    let mut clauses: Vec<Clause> = Vec::new();
    for results in all.iter().filter(|results| results.is_by(own_server)) {
        let untold =
            Vec::from_iter(METHODS.into_iter().filter(|method| clauses.iter().all(|one| one.method != *method)));
        clauses.extend(results.clauses().filter(|clause| untold.contains(&clause.method)));
    }
    // The hosts of a farm share their records.
    let server = xxh3_64(registered(own_server).as_bytes()) as u32;
    let is_disowned = clauses.iter().any(|clause| (clause.method, clause.result) == ("dmarc", "fail"));
    if !is_disowned
        && clauses.iter().any(|clause| clause.result == "pass" && is_aligned(clause, author_domain))
        && fields.named("From").flat_map(|field| Mailbox::all(field.value)).nth(1).is_none()
    {
        Proof::Given(server)
    } else if clauses.is_empty() || !is_disowned && clauses.iter().any(|clause| is_in_doubt(clause, author_domain)) {
        Proof::Unchecked
    } else {
        Proof::Lacking(server)
    }
}

/// A failure of another domain's DNS, which a forger can arrange, excuses nothing.
fn is_in_doubt(clause: &Clause, author_domain: &str) -> bool {
    let names_domain = clause.domain(&["header.d", "header.i", "smtp.mailfrom", "smtp.mail", "smtp.helo"]).is_some();
    clause.result == "temperror" && (!names_domain || is_aligned(clause, author_domain))
}

/// By any server's word that DMARC or SPF fails. A stranger who writes such a field harms only their own mail, so it does not
/// matter whose it is.
pub(crate) fn forged(fields: &Fields, author_domain: &str) -> Forged {
    let is_failure = |field: Field| has_prefix(field.value.trim_ascii(), "fail");
    let mut fails_spf = fields.named("Received-SPF").any(is_failure);
    for field in fields.named(Results::NAME) {
        for clause in Results::parse(field.value).clauses().filter(|one| one.result == "fail") {
            match clause.method {
                "dmarc" if is_aligned(&clause, author_domain) => return Forged::Both,
                method => fails_spf |= method == "spf",
            }
        }
    }
    Forged::of(fails_spf, fails_spf && !matches!(proof(fields, author_domain), Proof::Given(_)))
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
            forged(&Fields::parse(header.as_bytes()).0, "shop.example") == Forged::Both
        };
        let padded = format!("mx; {}dmarc=fail", "dkim=none; ".repeat(1000));
        let later = "other; dmarc=pass\nReceived: from a\nAuthentication-Results: mx; DMARC=Fail (p=none) header.from=shop.example";
        assert!([&padded, later, "mx; spf=fail smtp.mailfrom=shop.example; dkim=none"].into_iter().all(disowns));
        assert!(["mx; dmarc/1 = fail", "mx; none\nReceived-SPF: Fail (mx: no)"].into_iter().all(disowns));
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
            "mx.example.org; dmarc=none\nAuthentication-Results: MX.example.org; dkim=pass header.d=shop.example",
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
            "mx.example.org; dmarc=none\nAuthentication-Results: x.example.org; dkim=pass header.d=shop.example",
            "mx.example.org; dkim=temperror header.d=other.example",
            "mx.example.org; dmarc=pass\nFrom: bob@other.example",
        ] {
            assert!(matches!(of(results), Proof::Lacking(_)), "{results}");
        }
        assert_eq!([of("mx.example.org; none"), of("mx.example.org; dkim=temperror")], [Proof::Unchecked; 2]);
    }
}
