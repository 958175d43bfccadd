//! Facts that hold across senders: whether a message's names and times agree with one another.
//!
//! Words say nothing of a sender who has not been seen before, and these do. What each one means is learnt.

use mail_parser::HeaderValue;
use memchr::{memchr, memrchr};
use siftline_header::{Clause, Field, Fields, Mailbox, Results};

use super::reading::Reading;
use crate::identity;
use crate::mime::verdict_tag::without_verdict_tag;
use crate::text::hosts::registered;
use crate::text::prefix::has_prefix;
use crate::tokens::{Collector, Kind};

const SAME: Kind = Kind::fact("author-domain-in");
const OTHER: Kind = Kind::fact("other-domain-in");
const DATE: Kind = Kind::fact("date");
const MAX_VALUE_BYTES: usize = 512;
const MAX_HOPS: usize = 16;

fn lower(field: Field) -> String {
    let bytes = field.value[..field.value.len().min(MAX_VALUE_BYTES)].trim_ascii().to_ascii_lowercase();
    String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned())
}

fn among<'a>(fields: &'a Fields, name: &'a str) -> impl Iterator<Item = Field<'a>> {
    fields.named(name).take(MAX_HOPS)
}

/// The last address in `text`, as its local part and its registered domain.
fn address(text: &str) -> Option<(&str, &str)> {
    let ends = |character: char| !character.is_ascii_alphanumeric() && !matches!(character, '.' | '-' | '_' | '+');
    let (before, after) = text.rsplit_once('@')?;
    Some((before.rsplit(ends).next()?, registered(after.split(ends).next()?)))
}

fn compare(place: &str, same: bool, collector: &mut Collector) {
    collector.token(if same { SAME } else { OTHER }, place.as_bytes());
}

/// Only the first such field is the last server's own. A saved copy has it too, so it is learnt as it is scored.
fn read_authentication(fields: &Fields, collector: &mut Collector) {
    let Some(field) = fields.get(Results::NAME) else { return };
    for Clause { method, result, .. } in
        Results::parse(&field.value[..field.value.len().min(MAX_VALUE_BYTES)]).clauses()
    {
        if ["spf", "dkim", "dmarc", "arc"].contains(&method) && method.len() + result.len() < 15 {
            collector.token(const { Kind::fact("auth") }, format!("{method}={result}").as_bytes());
        }
    }
}

pub(crate) fn read_header(fields: &Fields, reading: &mut Reading) {
    let collector = &mut reading.collector;
    read_authentication(fields, collector);
    let from = fields.get("From").map(lower).unwrap_or_default();
    let real = fields.get("From").map(|field| Mailbox::shown(field.value).lower_address()).unwrap_or_default();
    let (local, author) = address(&real).or_else(|| address(&from)).unwrap_or_default();
    reading.author_domain.push_str(author);
    collector.magnitude(const { Kind::fact("author-digits") }, local.bytes().filter(u8::is_ascii_digit).count());
    if from.starts_with('<') || !from.contains([' ', '"']) {
        collector.flag("author-has-no-name");
    }
    let values = ["Return-Path", "Message-ID", "Reply-To", "To"].map(|name| (name, fields.get(name).map(lower)));
    let domains = values.each_ref().map(|(name, value)| Some((*name, address(value.as_deref()?)?.1)));
    domains.iter().flatten().for_each(|(name, domain)| compare(name, *domain == author, collector));
    for name in ["DKIM-Signature", "List-Unsubscribe"].into_iter().filter(|name| fields.get(name).is_some()) {
        compare(name, among(fields, name).any(|field| names(&lower(field), author)), collector);
    }
    let in_list = ["List-Id", "List-Post", "Mailing-List"].iter().any(|name| fields.get(name).is_some());
    collector.flag(if in_list { "through-a-list" } else { "direct" });
    let recipients = ["To", "Cc"].into_iter().filter_map(|name| fields.get(name));
    let count = recipients.map(|field| memchr::memchr_iter(b'@', field.value).count()).sum();
    collector.magnitude(const { Kind::fact("recipients") }, count);
    read_route(fields, author, domains[0].map(|(_, domain)| domain), collector);
    read_subject(fields, collector);
    reading.second = read_date(fields, collector);
}

fn names(text: &str, domain: &str) -> bool {
    !domain.is_empty() && text.contains(domain)
}

/// A `Received` field: `from CLAIMED (FOUND) by SERVER`. Each part is empty if it is missing.
struct Hop<'a> {
    client: &'a str,
    /// What the server looked up, as against what the client said.
    found: &'a str,
    server: &'a str,
}

impl<'a> Hop<'a> {
    /// Stored weights were learnt from this split. No check relies on it: those go by [`siftline_header::Received`].
    fn parse(text: &'a str) -> Self {
        let is_by = |at: &usize| text[*at..].starts_with("by ") && text[..*at].ends_with(char::is_whitespace);
        let by = memchr::memchr_iter(b'b', text.as_bytes()).find(is_by);
        let (before, after) = by.map_or((text, ""), |at| (&text[..at], &text[at + 3..]));
        let client = before.strip_prefix("from ").unwrap_or_default();
        let found = client.split_once('(').map_or("", |(_, found)| found);
        Self { client, found, server: after.split_ascii_whitespace().next().unwrap_or_default() }
    }

    fn is_local(&self) -> bool {
        self.client.is_empty() || self.client.contains("localhost") || self.client.contains("127.0.0.1")
    }

    /// How the name that the client gave compares with the one that was looked up.
    fn name_check(&self) -> Option<&'static str> {
        let claimed = self.client.split_once('(')?.0.trim();
        let found = self.found.split([' ', ')']).next()?.rsplit('@').next()?;
        Some(match found {
            _ if claimed == "localhost" || found.starts_with("localhost") => return None,
            _ if found == "unknown" || !found.ends_with(|last: char| last.is_ascii_alphabetic()) => {
                "client-has-no-name"
            }
            _ if !claimed.contains('.') => "client-claims-no-domain",
            _ if claimed == found || registered(claimed) == registered(found) => "client-is-as-claimed",
            _ => "client-claims-another-domain",
        })
    }
}

fn read_route(fields: &Fields, author: &str, bounce_domain: Option<&str>, collector: &mut Collector) {
    let texts: Vec<_> = among(fields, "Received").map(lower).collect();
    let hops: Vec<_> = texts.iter().map(|text| Hop::parse(text)).collect();
    collector.magnitude(const { Kind::fact("hops") }, hops.len());
    if !hops.is_empty() {
        compare("Received", texts.iter().any(|text| names(text, author)), collector);
        compare("client", hops.iter().any(|hop| names(hop.found, author)), collector);
    }
    if let Some(domain) = bounce_domain {
        let own = hops.iter().any(|hop| names(hop.found, domain));
        collector.flag(if own { "client-in-bounce-domain" } else { "client-outside-bounce-domain" });
    }
    hops.iter().filter_map(Hop::name_check).for_each(|fact| collector.flag(fact));
    for [later, earlier] in hops.array_windows() {
        if !later.is_local() && !matches!(earlier.server, "" | "localhost") {
            let joins = later.client.contains(registered(earlier.server));
            collector.flag(if joins { "hops-join" } else { "hops-do-not-join" });
        }
    }
}

fn read_subject(fields: &Fields, collector: &mut Collector) {
    let subject = fields.get("Subject").map_or(&[][..], |field| without_verdict_tag(field.value).trim_ascii());
    let count = |kind: fn(&u8) -> bool| subject.iter().filter(|byte| kind(byte)).count();
    let replies = has_prefix(subject, "re:");
    let has_gap = |line: &[u8]| line.trim_ascii().windows(4).any(|run| run == b"    ");
    let facts = [
        (replies && !identity::has_parent(fields), "reply-to-nothing"),
        (count(u8::is_ascii_uppercase) > 4 + count(u8::is_ascii_lowercase), "subject-in-capitals"),
        (memchr(b'!', subject).is_some(), "subject-exclaims"),
        (subject.split(|byte| *byte == b'\n').any(has_gap), "subject-has-a-gap"),
    ];
    facts.into_iter().filter(|(holds, _)| *holds).for_each(|(_, name)| collector.flag(name));
}

fn time(field: Field) -> Option<i64> {
    field.parse(|stream| match stream.parse_date() {
        HeaderValue::DateTime(time) if time.is_valid() => Some(time.to_timestamp()),
        _ => None,
    })
}

/// Returns when the message arrived, or else when it was written.
fn read_date(fields: &Fields, collector: &mut Collector) -> Option<i64> {
    let stamp = |hop: Field| time(Field { value: &hop.value[memrchr(b';', hop.value)? + 1..], ..hop });
    let written = fields.get("Date").map(time);
    let arrival = fields.get("Received").and_then(stamp);
    let fact = match (written, arrival) {
        (Some(None), _) => "unreadable",
        (Some(Some(sent)), Some(arrival)) => match (arrival - sent) / 60 {
            ..-120 => "hours-ahead",
            -120..-10 => "ahead",
            -10..30 => "on-time",
            30..180 => "behind",
            180..4320 => "hours-behind",
            4320.. => "days-behind",
        },
        _ => return arrival.or(written.flatten()),
    };
    collector.token(DATE, fact.as_bytes());
    arrival
}

/// Is called once all the links have been read.
pub(crate) fn read_links(reading: &mut Reading) {
    let [own, other] = reading.links;
    if own + other > 0 {
        compare("links", own > 0, &mut reading.collector);
        compare("most-links", own > other, &mut reading.collector);
    }
}
