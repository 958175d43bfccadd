//! The private parsers, for the targets in `tests/fuzz`. Each function reads its input once, and makes no tokens.

use std::hint::black_box;

use siftline_encodings::charset;
use siftline_encodings::transfer::Transfer;
use siftline_header::{Mailbox, encoded_words};

pub use crate::attachments::fuzzing::*;
use crate::html::{links, markup, page, redirects};
use crate::mime::parts::{self, Message};
use crate::mime::{authentication, flowed, quoted, report_safe, verdict_fields, verdict_tag};
use crate::payloads::Payloads;
pub use crate::rules::fuzzing::*;
use crate::text::{defanged, fingerprint, fold, hosts, skeleton, telephone, words};

/// Takes links apart, and drops everything else.
struct Links;

impl markup::Sink for Links {
    fn link(&mut self, value: &[u8]) -> Option<links::Destination> {
        black_box(redirects::encoded_targets(value));
        let lower = String::from_utf8_lossy(value).to_ascii_lowercase();
        black_box(redirects::remote_place(&lower));
        let link = links::Link::parse(links::scheme(&lower).1)?;
        black_box(redirects::targets(&link.host, link.rest));
        Some(links::Destination { domain: Some(hosts::registered(&link.host).to_owned()), inner_domains: Vec::new() })
    }

    fn tag(&mut self, _: &[u8]) {}
    fn attribute(&mut self, _: &[u8]) {}
    fn flag(&mut self, _: &'static str) {}
}

impl words::Sink for Links {
    fn link(&mut self, link: &str) {
        markup::Sink::link(self, link.as_bytes());
    }

    fn word(&mut self, _: &str) {}
    fn variant(&mut self, _: &str) {}
    fn flag(&mut self, _: &'static str) {}
}

pub fn mime(raw: &[u8]) {
    black_box((Message::parse(raw), report_safe::original(raw), quoted::encoded_parts(raw)));
}

/// Gives each field to the parser for its name. Returns the names and the values.
pub fn fields(raw: &[u8]) -> Vec<(&str, &[u8])> {
    let fields = parts::header(raw);
    black_box(authentication::proof(&fields, "a.example"));
    for field in &fields.all {
        black_box(verdict_fields::tells_verdict(field.name, field.value));
        if field.is("From") {
            black_box(Mailbox::shown(field.value).shown_name(Some("koi8-r")));
        } else if field.is("Subject") {
            let subject = encoded_words::decode(verdict_tag::without_verdict_tag(field.value), None);
            black_box(verdict_tag::without_any_verdict_tag(&subject, &["[S]".into()]));
        }
    }
    fields.all.iter().map(|field| (field.name, field.value)).collect()
}

/// Without a `label`, a page can name its own charset.
pub fn encodings(transfer: &[u8], label: Option<&str>, body: &[u8]) {
    let (bytes, _) = Transfer::named(transfer).unwrap_or_default().decode(body);
    black_box(charset::decode(&bytes, label.or_else(|| charset::of_page(&bytes))));
}

pub fn html(html: &str) {
    black_box(page::read(html, &mut Links));
}

pub fn text(text: &str) {
    black_box((fingerprint::own_length(text), skeleton::skeleton(text), fold::composed(text)));
    black_box((flowed::joined(text), quoted::without_noise(text.into())));
    let folded = fold::fold(text).text.to_ascii_lowercase();
    black_box(telephone::numbers(&folded));
    words::split(&defanged::restored(&folded), &mut Links);
}

pub fn script(script: &[u8]) {
    let mut payloads = Payloads::default();
    payloads.add_script(script);
    payloads.add_value(script);
    black_box(payloads);
}
