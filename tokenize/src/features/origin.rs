//! Whom a message says that it is from and for, as the hashes that the site's history is kept by.

use std::borrow::Cow;
use std::sync::LazyLock;

use siftline_header::{Field, Fields, Mailbox, encoded_words};
use siftline_records::{Address, Addressee, LinkedDomain, Origin, Shape};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::reading::Reading;
use crate::identity;
use crate::mime::authentication;
use crate::mime::parts::Message;
use crate::mime::verdict_tag::without_any_verdict_tag;
use crate::text::fold;
use crate::text::hosts::registered;
use crate::text::skeleton::skeleton;

const MAX_NAME_WORDS: usize = 5;
/// Shorter names of domains are a letter apart by chance, and longer ones are not read letter by letter.
const NEAR_LENGTHS: std::ops::RangeInclusive<usize> = 6..=20;
const MIN_BRAND_BYTES: usize = 3;
const MIN_SUBJECT_WORDS: usize = 4;
const MAX_SUBJECT_BYTES: usize = 1000;
const MAX_ANCESTORS: usize = 3;
/// A body with no more words than this says nothing.
const FEW_WORDS: usize = 8;
/// Countries' suffixes that pass for `com`, or that are sold to anyone.
const OPEN_SUFFIXES: [&str; 16] =
    ["co", "cm", "om", "cc", "cf", "ga", "gq", "ml", "tk", "pw", "ws", "su", "to", "me", "io", "ly"];
/// What any sender adds to its name, or calls itself.
const ROLE_WORDS: &str = "mail email delivery system subsystem mailer daemon postmaster administrator admin customer service \
    services support team care help desk no not do reply noreply the sales it cron undisclosed recipients security secure \
    account accounts alert alerts billing notification notifications notice online official center centre info inc ltd com \
    department verification verify update updates member login signin id my express bank";
const TITLES: [&str; 5] = ["mr", "mrs", "ms", "dr", "prof"];

static ROLES: LazyLock<Vec<String>> = LazyLock::new(|| ROLE_WORDS.split(' ').map(skeleton).collect());

fn short_hash(text: &str) -> u32 {
    xxh3_64(text.as_bytes()) as u32
}

/// The name before the suffix, as people see it.
fn label(domain: &str) -> Cow<'_, str> {
    let label = domain.split('.').next().unwrap_or_default();
    label.strip_prefix("xn--").and_then(idna::punycode::decode_to_string).map_or(label.into(), Into::into)
}

fn family(domain: &str) -> u64 {
    let (label, suffix) = domain.split_once('.').unwrap_or((domain, ""));
    let is_national = suffix.rsplit('.').next().is_some_and(|last| last.len() == 2) && !OPEN_SUFFIXES.contains(&suffix);
    xxh3_64(if suffix == "com" || is_national { label } else { domain }.as_bytes())
}

fn shape(host: &str, domain: &str) -> Shape {
    let label = label(domain);
    let whole = skeleton(&label);
    let without = |(at, letter): (usize, char)| short_hash(&[&whole[..at], &whole[at + letter.len_utf8()..]].concat());
    let is_near_length = NEAR_LENGTHS.contains(&whole.chars().count());
    let mut shortened: Vec<_> = whole.char_indices().filter(|_| is_near_length).map(without).collect();
    shortened.dedup();
    // As in `example.com.other.example`.
    let subdomains = &host[..host.len() - domain.len()];
    let before_com =
        [".com.", ".com-", "-com."].into_iter().find_map(|com| subdomains.split_once(com)?.0.rsplit('.').next());
    let core = without_roles(&whole);
    let words = Some(core.to_owned()).filter(|core| *core != whole).into_iter().chain(before_com.map(skeleton));
    let words = words.filter(|word| word.len() >= MIN_BRAND_BYTES).map(|word| short_hash(&word)).collect();
    Shape { whole: short_hash(&whole), shortened, words }
}

/// `example` for `secureexamplelogin`.
fn without_roles(mut name: &str) -> &str {
    // A short word would be found in any name.
    let shortened = |name| {
        ROLES
            .iter()
            .filter(|role| role.len() > 3)
            .find_map(|role| str::strip_suffix(name, &**role).or(str::strip_prefix(name, &**role)))
    };
    while let Some(rest) = shortened(name) {
        name = rest;
    }
    name
}

/// Is 0 for a domain that is spelt as any honest one could be, which needs no look at the known ones.
fn link_shape(domain: &str) -> u32 {
    let label = label(domain);
    let is_odd = !label.bytes().all(|byte| byte.is_ascii_lowercase()) || label.contains("rn") || label.contains("vv");
    if is_odd { short_hash(&skeleton(&label)) } else { 0 }
}

/// The words of a display name, without titles and initials.
fn name_words(name: &str) -> Vec<String> {
    let name = if name.is_ascii() { Cow::Borrowed(name) } else { fold::fold(name).text.into() };
    let words = name.split(|character: char| !character.is_alphanumeric()).filter(|word| word.len() > 1);
    words
        .filter(|word| !TITLES.iter().any(|title| word.eq_ignore_ascii_case(title)))
        .take(MAX_NAME_WORDS)
        .map(skeleton)
        .collect()
}

/// The same for `Ann Smith` and `Smith, Ann`. None for one word, or for a role, which many share.
fn name_hash(words: &[String]) -> Option<u32> {
    (words.len() > 1 && !words.iter().all(|word| ROLES.contains(word)))
        .then(|| words.iter().map(|word| short_hash(word)).fold(0, u32::wrapping_add))
}

fn lower_words(subject: &str) -> impl Iterator<Item = &str> {
    subject
        .split(|character: char| !character.is_alphanumeric())
        .filter(|word| !word.is_empty() && word.chars().all(char::is_alphabetic))
}

fn is_answer(subject: &str) -> bool {
    let after_tag = subject.split_once("] ").map_or("", |(_, rest)| rest);
    ["re:", "fw:", "fwd:", "aw:", "sv:"]
        .iter()
        .any(|prefix| subject.starts_with(prefix) || after_tag.starts_with(prefix))
}

/// Whether a message is a reply or a forward, and so may begin with someone else's words.
pub(crate) fn is_answering(fields: &Fields) -> bool {
    let says_so = |subject: Field| is_answer(&String::from_utf8_lossy(subject.value.trim_ascii()).to_lowercase());
    identity::has_parent(fields) || fields.get("Subject").is_some_and(says_so)
}

/// The same whatever numbers it has.
fn subject_hash(subject: &str) -> Option<u32> {
    let (count, hash) =
        lower_words(subject).fold((0, 1), |(count, hash), word| (count + 1, xxh3_64_with_seed(word.as_bytes(), hash)));
    (!is_answer(subject) && count >= MIN_SUBJECT_WORDS).then_some(hash as u32)
}

fn ids(value: &[u8]) -> impl DoubleEndedIterator<Item = u32> {
    let words = value.split(|byte| byte.is_ascii_whitespace() || b"<>,".contains(byte));
    words.filter(|word| word.contains(&b'@')).map(|id| xxh3_64(id) as u32)
}

/// The parent, and the first and the last but one of its references.
fn ancestors(fields: &Fields) -> Vec<u32> {
    let value = |name| fields.get(name).map_or(&[][..], |field| field.value);
    let references = || ids(value("References"));
    let mut ancestors = Vec::new();
    for id in ids(value("In-Reply-To")).take(1).chain(references().take(1)).chain(references().rev().take(2)) {
        if !ancestors.contains(&id) && ancestors.len() < MAX_ANCESTORS {
            ancestors.push(id);
        }
    }
    ancestors
}

fn recipients(fields: &Fields, author: u64) -> Vec<u64> {
    let addresses =
        ["To", "Cc"].into_iter().filter_map(|name| fields.get(name)).flat_map(|field| identity::addresses(&field));
    let mut hashes = Vec::from_iter(addresses.take(2 * Origin::MAX_RECIPIENTS).map(|one| Origin::address_hash(&one)));
    hashes.dedup();
    // Spam is often forged to come from its own recipient.
    hashes.retain(|hash| *hash != author);
    hashes.truncate(Origin::MAX_RECIPIENTS);
    hashes
}

fn addressee(fields: &Fields, charset: Option<&str>) -> Option<Addressee> {
    let value =
        fields.get("To").map(|field| field.value).filter(|value| memchr::memchr_iter(b'@', value).count() == 1)?;
    let mailbox = Mailbox::shown(value);
    let address: Address = mailbox.address()?.parse().ok()?;
    let domain = registered(address.as_str().rsplit_once('@')?.1);
    Some(Addressee {
        name: name_hash(&name_words(&mailbox.shown_name(charset))),
        domain: xxh3_64(domain.as_bytes()),
        family: family(domain),
        shape: short_hash(&skeleton(&label(domain))),
    })
}

/// Is called once all the text and links have been read. None if the message has no author's address.
pub(crate) fn read(message: &Message, reading: &mut Reading) -> Option<Box<Origin>> {
    let fields = &message.fields;
    let charset = message.parts.iter().find_map(|part| part.charset.as_deref());
    let subject =
        fields.get("Subject").map_or(&[][..], |field| &field.value[..field.value.len().min(MAX_SUBJECT_BYTES)]);
    let subject =
        without_any_verdict_tag(&encoded_words::decode(subject, charset), &reading.subject_tags).to_lowercase();
    let has_link = reading.links != [0; 2];
    let says_nothing = reading.own_words <= FEW_WORDS && (has_link || reading.has_attachment);
    let is_off_subject = reading.own_words > FEW_WORDS && reading.echo.is_silent() && !is_answer(&subject);
    for (holds, fact) in [(says_nothing, "says-nothing"), (is_off_subject, "off-subject")] {
        if holds {
            reading.collector.flag(fact);
        }
    }

    let author = Mailbox::shown(fields.get("From")?.value);
    let written = author.lower_address();
    let address: Address = written.parse().ok()?;
    let host = address.as_str().rsplit_once('@')?.1;
    let domain = registered(host);
    let name = author.shown_name(charset);
    let words = name_words(&name);
    // A service that writes for someone says so.
    let via = words.iter().skip(1).position(|word| *word == skeleton("via"));
    let words = &words[..via.map_or(words.len(), |at| at + 1)];
    // An address in a name stands for its domain.
    let shown_domain = name
        .rsplit_once('@')
        .filter(|_| !name.to_lowercase().contains(&written))
        .map(|(_, host)| skeleton(&label(registered(host.split([' ', '>', '"', ')']).next().unwrap_or_default()))));
    let core =
        shown_domain.unwrap_or_else(|| words.iter().filter(|word| !ROLES.contains(word)).map(String::as_str).collect());
    let pairs = words.windows(2).map(<[String]>::concat).chain((words.len() > 2).then(|| words.concat()));
    let brands = words.iter().cloned().chain(pairs).filter(|word| word.len() >= MIN_BRAND_BYTES);
    let linked = |domain: &String| LinkedDomain { domain: short_hash(domain), shape: link_shape(domain) };
    let is_report = ["mailer-daemon@", "postmaster@"].iter().any(|role| written.starts_with(role))
        || message.containers.first().is_some_and(|media| media == "multipart/report");
    let address = Origin::address_hash(&address);
    Some(Box::new(Origin {
        proof: authentication::proof(fields, domain),
        day: reading.second.and_then(|second| (second / 86_400).try_into().ok()),
        address,
        domain: xxh3_64(domain.as_bytes()),
        family: family(domain),
        shape: shape(host, domain),
        names: name_hash(words)
            .into_iter()
            .chain(words.get(..2).filter(|_| words.len() > 2).and_then(name_hash))
            .collect(),
        name_words: brands.map(|word| short_hash(&word)).collect(),
        subject: subject_hash(&subject).filter(|_| !is_report),
        links: reading.linked_domains.iter().map(linked).collect(),
        recipients: recipients(fields, address),
        addressee: addressee(fields, charset),
        id: fields.get("Message-ID").and_then(|field| ids(field.value).next()),
        ancestors: ancestors(fields),
        list: ["List-Post", "Mailing-List", "X-BeenThere"]
            .into_iter()
            .find_map(|name| fields.get(name))
            .map(|field| xxh3_64(field.value.trim_ascii()) as u32),
        core_name: (core.len() >= MIN_BRAND_BYTES).then(|| short_hash(&core)),
        is_on_behalf: via.is_some(),
        is_off_subject,
        says_nothing,
    }))
}
