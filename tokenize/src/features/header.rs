//! Reads a message's header: each field's tokens, marked with its name.

use std::borrow::Cow;

use siftline_header::{ESSENTIAL, Field, Mailbox, encoded_words};
use siftline_records::View;

use super::reading::Reading;
use super::text;
use crate::mime::parts::Message;
use crate::mime::verdict_fields;
use crate::mime::verdict_tag::{without_any_verdict_tag, without_verdict_tag};
use crate::text::hosts;
use crate::tokens::{Grams, Kind};

const ORDER: Kind = Kind::new(View::Header, "order");
const SHOWN_ADDRESS: Kind = Kind::new(View::Header, "shown-address");
const MAX_ORDERED_FIELDS: usize = 60;
const MAX_FIELD_TOKENS: usize = 48;
const MAX_FIELD_BYTES: usize = 2048;
const MAX_SUBJECT_BYTES: usize = 64 << 10;
/// The most of one field that goes to the 4-grams.
const MAX_GRAM_BYTES: usize = 160;

#[derive(Clone, Copy, PartialEq)]
enum Treatment {
    Ignore,
    /// The value is a signature, or differs in every message.
    NameOnly,
    Subject,
    /// Names that people read, and addresses.
    Mailboxes,
    Date,
    Id,
    Received,
    Signature,
    Atoms,
}

/// `name` is in lower case.
fn treatment(name: &str, value: &[u8]) -> Treatment {
    match name {
        "subject" => Treatment::Subject,
        "from" | "to" | "cc" | "reply-to" => Treatment::Mailboxes,
        "date" => Treatment::Date,
        "message-id" | "in-reply-to" | "references" => Treatment::Id,
        "received" => Treatment::Received,
        "dkim-signature" | "domainkey-signature" => Treatment::Signature,
        "status" | "content-length" | "lines" => Treatment::Ignore,
        "return-path" | "delivered-to" | "content-type" | "mime-version" | "sender" | "x-mailer" => Treatment::Atoms,
        _ if name.starts_with("list-") => Treatment::Atoms,
        _ if verdict_fields::tells_verdict(name, value) => Treatment::Ignore,
        _ if name.starts_with("arc-")
            || name.ends_with("signature")
            || name.ends_with("date")
            || name.ends_with("time") =>
        {
            Treatment::NameOnly
        }
        _ => Treatment::Atoms,
    }
}

/// `name` is in lower case.
fn view(name: &str) -> View {
    const STARTS: [&str; 9] =
        ["received", "list-", "x-original", "delivered-", "return-path", "errors-to", "resent-", "arc-", "auth"];
    let by_lists = matches!(name, "sender" | "precedence" | "x-beenthere" | "x-mailman-version" | "x-loop");
    if by_lists || STARTS.iter().any(|start| name.starts_with(start)) { View::Route } else { View::Header }
}

pub(crate) fn read(message: &Message, reading: &mut Reading) {
    let charset = message.parts.iter().find_map(|part| part.charset.as_deref());
    let mut reader = Reader { reading, charset, scratch: String::new() };
    // The fields that a person sees come first, so that no number of others can use up the limits before them.
    let essential = ESSENTIAL.map(|name| message.fields.get(name));
    let is_essential = |field: &Field| essential.iter().flatten().any(|other| std::ptr::eq(other.value, field.value));
    let mut name = String::new();
    let mut read_field = |field: &Field| {
        name.clear();
        name.push_str(field.name);
        name.make_ascii_lowercase();
        let view = view(&name);
        let treatment = treatment(&name, field.value);
        capitalise(&mut name);
        reader.field(field, &name, view, treatment);
        treatment != Treatment::Ignore
    };
    essential.iter().flatten().for_each(|field| _ = read_field(field));
    let kept: Vec<_> = message.fields.all.iter().filter(|field| is_essential(field) || read_field(field)).collect();
    // Each mailer writes its fields in its own order.
    for [first, second] in kept.array_windows().take(MAX_ORDERED_FIELDS) {
        reader.scratch.clear();
        reader.scratch.extend([first.name, ">", second.name]);
        reader.reading.collector.token(ORDER, reader.scratch.as_bytes());
    }
    for (name, _) in ESSENTIAL.iter().zip(essential).filter(|(_, field)| field.is_none()) {
        reader.reading.collector.token(const { Kind::fact("missing") }, name.as_bytes());
    }
}

/// `reply-to` becomes `Reply-To`.
fn capitalise(name: &mut str) {
    let mut start = 0;
    while let Some(first) = name.get_mut(start..start + 1) {
        first.make_ascii_uppercase();
        start += name[start..].find('-').map_or(name.len(), |hyphen| hyphen + 1);
    }
}

struct Reader<'a> {
    reading: &'a mut Reading,
    charset: Option<&'a str>,
    scratch: String,
}

impl Reader<'_> {
    fn field(&mut self, field: &Field, name: &str, view: View, treatment: Treatment) {
        let value = match treatment {
            Treatment::Ignore => return,
            Treatment::NameOnly => &[],
            Treatment::Subject => clip(without_verdict_tag(field.value), MAX_SUBJECT_BYTES),
            // The time is left out: it would tie the model to when its training mail was collected.
            Treatment::Received => {
                clip(field.value, memchr::memrchr(b';', field.value).unwrap_or(usize::MAX).min(MAX_FIELD_BYTES))
            }
            _ => clip(field.value, MAX_FIELD_BYTES),
        };
        // With its own letter case, which tells one mailer from another.
        let names = const { [Kind::new(View::Header, "field"), Kind::new(View::Route, "field")] };
        self.reading.collector.token(names[usize::from(view == View::Route)], field.name.as_bytes());
        let kind = Kind::named(view, name);
        let mut text = encoded_words::decode(value, self.charset);
        if !value.is_ascii() {
            self.reading.collector.flag("header-8bit");
        }
        match treatment {
            Treatment::Subject => {
                if text.is_ascii() && text.len() < value.trim_ascii().len() {
                    self.reading.collector.flag("needless-encoded-subject");
                }
                if let Cow::Owned(untagged) = without_any_verdict_tag(&text, &self.reading.subject_tags) {
                    text = untagged.into();
                }
                text::read_marked(&text, kind, MAX_FIELD_TOKENS, &mut self.reading.collector);
                text::read(text.as_ref().into(), self.reading);
            }
            Treatment::Mailboxes if matches!(name, "From" | "Reply-To") && self.disguised_mailbox(kind, value) => {}
            Treatment::Mailboxes => {
                let shown = text.split('<').next().filter(|shown| !shown.contains('@')).unwrap_or_default();
                text::read_marked(shown, kind, 12, &mut self.reading.collector);
                self.atoms(kind, &text[shown.len()..]);
            }
            Treatment::Date => {
                self.shape(kind, &text);
                text.split_whitespace().nth(5).inspect(|zone| _ = self.reading.collector.token(kind, zone.as_bytes()));
                return;
            }
            Treatment::Id => {
                let (local, host) = text.rsplit('<').next().and_then(|id| id.split_once('@')).unwrap_or((&text, ""));
                self.shape(kind, local);
                self.atoms(kind, host);
            }
            Treatment::Signature => {
                let domain = text.split(';').find_map(|tag| tag.trim().strip_prefix("d="));
                return self.atoms(kind, domain.unwrap_or_default());
            }
            Treatment::Received | Treatment::Atoms => self.atoms(kind, &text),
            Treatment::Ignore | Treatment::NameOnly => return,
        }
        if !self.reading.collector.wants_grams(Grams::Headers) {
            return;
        }
        self.scratch.clear();
        self.scratch.extend([name, ":"]);
        for word in text.split_ascii_whitespace() {
            self.scratch.extend([" ", word]);
            if self.scratch.len() >= MAX_GRAM_BYTES {
                break;
            }
        }
        self.reading.collector.grams(Grams::Headers, &self.scratch[..self.scratch.floor_char_boundary(MAX_GRAM_BYTES)]);
    }

    /// Reads a mailbox whose name has another address in it, which must not pass for the sender's. False for any other.
    fn disguised_mailbox(&mut self, kind: Kind, value: &[u8]) -> bool {
        let mailbox = Mailbox::shown(value);
        let name = mailbox.shown_name(self.charset);
        let Some(address) = name.contains(['@', '\u{ff20}']).then(|| mailbox.address()).flatten() else { return false };
        let address = address.to_lowercase();
        let name = name.to_lowercase();
        if name.matches('@').count() == 1 && name.contains(&address) {
            return false;
        }
        let (shown, words): (Vec<_>, Vec<_>) =
            name.split([' ', '<', '>', '"']).partition(|word| word.contains(['@', '\u{ff20}']));
        if !shown.iter().any(|word| word.contains('.')) {
            return false;
        }
        self.reading.collector.flag("name-holds-another-address");
        text::read_marked(&words.join(" "), kind, 12, &mut self.reading.collector);
        self.atoms(SHOWN_ADDRESS, &shown.join(" "));
        self.atoms(kind, &address);
        true
    }

    /// Each run of digits or of letters as one character: what a mailer's ids and dates have in common.
    fn shape(&mut self, kind: Kind, text: &str) {
        self.scratch.clear();
        for character in text.chars().take(80) {
            let class = match character {
                '0'..='9' => '9',
                'a'..='z' => 'a',
                'A'..='Z' => 'A',
                _ if character.is_whitespace() => ' ',
                _ => character,
            };
            // Letters and digits in any mix are one random string.
            let alphanumeric = |class: char| class.is_ascii_alphanumeric();
            match self.scratch.chars().next_back() {
                Some(last) if last == class => {}
                Some(last) if alphanumeric(last) && alphanumeric(class) => {
                    self.scratch.replace_range(self.scratch.len() - 1.., "x")
                }
                _ => self.scratch.push(class),
            }
        }
        self.reading.collector.token(kind, self.scratch.as_bytes());
    }

    /// Words, addresses, host names and IP addresses, each with the larger things that it belongs to.
    fn atoms(&mut self, kind: Kind, text: &str) {
        self.scratch.clear();
        self.scratch.push_str(text);
        self.scratch.make_ascii_lowercase();
        let text = &self.scratch[..];
        let mut end = 0;
        let class = |at: usize| text.as_bytes().get(at).map_or(0, |byte| ATOM_CLASSES[usize::from(*byte)]);
        for _ in 0..MAX_FIELD_TOKENS {
            let Some(start) = (end..text.len()).find(|at| class(*at) != 0) else { break };
            let mut counts = 0;
            end = start;
            while let class @ 1.. = class(end) {
                counts = class.wrapping_add(counts);
                end += 1;
            }
            let atom = &text[start..end];
            let [_, digits, dots, at_signs] = counts.to_le_bytes().map(usize::from);
            if atom.len() > 80 || dots == 0 && atom.len() > 6 && (digits > 2 || atom.len() > 30) {
                continue;
            }
            // A header names the same hosts again and again.
            if !self.reading.collector.is_new(kind, atom.as_bytes()) {
                continue;
            }
            if dots == 3 && digits + dots == atom.len() {
                let networks = atom.bytes().enumerate().filter(|(_, byte)| *byte == b'.').skip(1);
                networks.for_each(|(dot, _)| _ = self.reading.collector.token(kind, &atom.as_bytes()[..=dot]));
            } else if dots > 0 && atom.as_bytes()[atom.len() - 1].is_ascii_alphabetic() {
                let domain =
                    hosts::registered(if at_signs > 0 { atom.rsplit('@').next().unwrap_or(atom) } else { atom })
                        .as_bytes();
                self.reading.collector.token(kind, domain);
                domain
                    .iter()
                    .position(|byte| *byte == b'.')
                    .inspect(|dot| _ = self.reading.collector.token(kind, &domain[*dot..]));
            }
        }
    }
}

/// Is 0 between atoms. The sum over an atom has its counts of digits, dots and at signs in its upper three bytes.
static ATOM_CLASSES: [u32; 256] = {
    let mut classes = [1; 256];
    let mut byte = 0u8;
    while byte < 128 {
        classes[byte as usize] = match byte {
            b'a'..=b'z' | b'-' | b'_' => 1,
            b'0'..=b'9' => 1 << 8,
            b'.' => 1 << 16,
            b'@' => 1 << 24,
            _ => 0,
        };
        byte += 1;
    }
    classes
};

fn clip(value: &[u8], most: usize) -> &[u8] {
    &value[..value.len().min(most)]
}
