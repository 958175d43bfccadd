//! Which message this is, and whom it is for.

use siftline_header::{Field, Fields, Mailbox, mailbox};
use siftline_records::{Address, Digest, Envelope, Thread};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use crate::mime::parts::Message;
use crate::mime::verdict_tag::without_verdict_tag;

/// Covers only what delivery and saving leave alone: not trace headers, folding, line ends or mbox quoting.
pub(crate) fn digest(message: &Message) -> Digest {
    let mut hasher = Xxh3::new();
    for name in ["From", "Date", "Message-ID", "Subject"] {
        let value = message.fields.get(name).map_or(&[][..], |field| without_verdict_tag(field.value));
        value.split(u8::is_ascii_whitespace).for_each(|word| hasher.update(word));
        hasher.update(b"\n");
    }
    let body = message.body.trim_ascii();
    let mut start = 0;
    for end in memchr::memchr_iter(b'\n', body).chain([body.len()]) {
        let line = body[start..end].trim_ascii_end();
        let unquoted = &line[line.iter().take_while(|byte| **byte == b'>').count()..];
        hasher.update(if unquoted.starts_with(b"From ") { unquoted } else { line });
        hasher.update(b"\n");
        start = end + 1;
    }
    Digest(hasher.digest128().to_be_bytes())
}

/// The hash of the last address or id in a field.
fn hash_within(fields: &Fields, name: &str) -> Option<u64> {
    let value = fields.get(name)?.value;
    let mut words = value.rsplit(|byte| byte.is_ascii_whitespace() || b"<>\",".contains(byte));
    Some(xxh3_64(&words.find(|word| word.contains(&b'@'))?.to_ascii_lowercase()))
}

pub(crate) fn author(fields: &Fields) -> u64 {
    author_address(fields).map_or(0, |address| xxh3_64(address.as_str().as_bytes()))
}

pub(crate) fn author_address(fields: &Fields) -> Option<Address> {
    Address::qualified(&Mailbox::shown(fields.get("From")?.value).address()?).ok()
}

pub(crate) fn has_several_authors(fields: &Fields) -> bool {
    let mut authors = fields.named("From").flat_map(|field| mailbox::addresses(field.value));
    authors.next().is_some_and(|first| authors.any(|other| !other.eq_ignore_ascii_case(&first)))
}

/// Those of a field's that have a domain.
pub(crate) fn addresses<'a>(field: &Field<'a>) -> impl Iterator<Item = Address> + use<'a> {
    let written = mailbox::addresses(field.value).take(Envelope::MAX_RECIPIENTS);
    written.filter_map(|text| Address::qualified(&text).ok())
}

/// Whether it names an earlier message that it answers.
pub(crate) fn has_parent(fields: &Fields) -> bool {
    fields.get("In-Reply-To").or(fields.get("References")).is_some()
}

pub(crate) fn thread(fields: &Fields) -> Thread {
    Thread { own: hash_within(fields, "Message-ID"), parent: hash_within(fields, "In-Reply-To") }
}

/// What the last mail server wrote is nearer to the envelope than what the sender wrote, so it comes first.
pub(crate) fn complete_envelope(envelope: &mut Envelope, fields: &Fields) {
    let among =
        |names: [&'static str; 3]| fields.all.iter().filter(move |field| names.iter().any(|name| field.is(name)));
    // `spamc` gives only the name of a user, whose own model applies but who has no domain to be counted under.
    let is_only_a_name = envelope.mail_from.is_none()
        && !envelope.bounce
        && matches!(&envelope.recipients[..], [user] if !user.as_str().contains('@'));
    if envelope.recipients.is_empty() || is_only_a_name {
        let mut named: Vec<_> =
            among(["X-Original-To", "Envelope-To", "Delivered-To"]).take(1).flat_map(addresses).collect();
        if named.is_empty() {
            named = among(["To", "Cc", "Bcc"]).flat_map(addresses).take(Envelope::MAX_RECIPIENTS).collect();
        }
        envelope.recipients =
            Envelope::distinct(envelope.recipients.drain(..).chain(named).take(Envelope::MAX_RECIPIENTS));
    }
    envelope.bounce |= envelope.mail_from.is_none()
        && fields.get("Return-Path").is_some_and(|field| field.value.trim_ascii() == b"<>");
    if envelope.mail_from.is_none() && !envelope.bounce {
        envelope.mail_from = match fields.get("Return-Path") {
            Some(field) => addresses(&field).next(),
            None => author_address(fields),
        };
    }
}
