//! A link's host, domain and path as tokens.
//!
//! A link gives its host and its registered domain, and link text that names another domain is a feature. Links are
//! also found with no scheme, to a file share, in SVG, in a `meta` refresh, and in a script. Up to eight targets are
//! unwrapped from one link: in its query, its path or base64, and behind mail gateways, AMP and Google Translate. None is opened.

use std::sync::LazyLock;

use memchr::memmem::Finder;

use super::reading::Reading;
use crate::html::links::{Destination, Link, scheme};
use crate::html::{gateways, redirects};
use crate::text::hosts::{is_bare_host, registered};
use crate::text::telephone;
use crate::tokens::{Collector, Kind};

const LINK: Kind = Kind::link("link");
const DOMAIN: Kind = Kind::link("domain");
const SUFFIX: Kind = Kind::link("suffix");
const PATH: Kind = Kind::link("path");
const SCHEME: Kind = Kind::link("scheme");
const MAILTO: Kind = Kind::link("mailto");
const TELEPHONE: Kind = Kind::link("telephone");
const MAX_LINK_BYTES: usize = 2048;
const MAX_PATH_WORDS: usize = 8;
/// In one link, however they are nested.
const MAX_TARGETS: usize = 8;

static AFTER_SCHEME: LazyLock<Finder> = LazyLock::new(|| Finder::new("://"));

/// Reads a link as it is written in an attribute.
pub(super) fn read_attribute(value: &[u8], reading: &mut Reading) -> Option<Destination> {
    let value = value.trim_ascii();
    let mut bytes = value[..value.len().min(MAX_LINK_BYTES)].to_ascii_lowercase();
    // Without an early end, this is done with vector instructions.
    if bytes.iter().fold(false, |any, byte| any | byte.is_ascii_control()) {
        bytes = value
            .iter()
            .filter(|byte| !byte.is_ascii_control())
            .take(MAX_LINK_BYTES)
            .map(u8::to_ascii_lowercase)
            .collect();
    }
    let link = simdutf8::basic::from_utf8(&bytes).map_or_else(|_| String::from_utf8_lossy(&bytes), Into::into);
    if link.starts_with("\\\\") {
        return read(&redirects::remote_place(&link)?, reading);
    }
    let is_absolute =
        scheme(&link).0.is_some() || link.starts_with("//") || link.starts_with("www.") || is_bare_host(&link);
    let mut outer = is_absolute.then(|| read_one(&link, reading)).flatten()?;
    outer.targets.append(&mut redirects::encoded_targets(&value[..bytes.len()]));
    Some(follow(outer, reading))
}

/// `link` is in lower case.
pub(super) fn read(link: &str, reading: &mut Reading) -> Option<Destination> {
    let outer = read_one(&link[..link.floor_char_boundary(MAX_LINK_BYTES)], reading)?;
    Some(follow(outer, reading))
}

/// Reads the targets that the links in a text have in base64. The text still has its letter case.
pub(super) fn read_encoded_in(text: &str, reading: &mut Reading) {
    let text = text.as_bytes();
    let mut end = 0;
    for start in AFTER_SCHEME.find_iter(text) {
        if start >= end {
            let link = &text[start..text.len().min(start + MAX_LINK_BYTES)];
            end = start + memchr::memchr2(b' ', b'\n', link).unwrap_or(link.len());
            let targets = redirects::encoded_targets(&text[start..end]);
            follow(Read { domain: String::new(), is_gateway: false, targets }, reading);
        }
    }
}

fn follow(Read { mut domain, mut is_gateway, mut targets }: Read, reading: &mut Reading) -> Destination {
    let mut inner_domains = Vec::new();
    for _ in 0..MAX_TARGETS {
        let Some(target) = targets.pop() else { break };
        let Some(mut inner) = read_one(&target, reading) else { continue };
        reading.collector.flag("link-redirects");
        targets.append(&mut inner.targets);
        if is_gateway {
            domain.clone_from(&inner.domain);
            is_gateway = inner.is_gateway;
        }
        inner_domains.push(inner.domain);
    }
    Destination { domain: (!is_gateway).then_some(domain), inner_domains }
}

struct Read {
    domain: String,
    is_gateway: bool,
    targets: Vec<String>,
}

fn read_one(link: &str, reading: &mut Reading) -> Option<Read> {
    let (scheme, rest) = scheme(link);
    if let Some(scheme) = &scheme {
        _ = reading.collector.token(SCHEME, scheme.as_bytes());
    }
    let remote_place;
    let place = match scheme {
        None | Some("http" | "https" | "ftp") => rest,
        Some("mailto") => {
            let (address, query) = rest.split_once('?').unwrap_or((rest, ""));
            reading.collector.token(MAILTO, address.rsplit('@').next()?.as_bytes());
            path_words(query, &mut reading.collector);
            return None;
        }
        Some("tel" | "callto" | "sms") => {
            read_telephone_numbers(&rest.replace("%20", " ").replace("%2b", "+"), &mut reading.collector);
            return None;
        }
        Some("data" | "cid" | "javascript") => return None,
        Some(_) => {
            remote_place = redirects::remote_place(rest)?;
            &remote_place
        }
    };
    let Link { host, numeric, rest, oddities } = Link::parse(place)?;
    oddities.into_iter().flatten().for_each(|oddity| reading.collector.flag(oddity));
    reading.collector.token(LINK, host.as_bytes());
    let domain = if numeric { &host } else { registered(&host) };
    if numeric {
        reading.collector.flag("link-to-ip");
    } else {
        reading.collector.token(DOMAIN, domain.as_bytes());
        reading.collector.token(SUFFIX, domain.split_once('.').map_or("", |(_, suffix)| suffix).as_bytes());
    }
    reading.inspect(|inspection| inspection.link(link, domain));
    reading.links[usize::from(domain != reading.author_domain)] += 1;
    if host.contains("xn--") {
        reading.collector.flag("link-international");
    }
    path_words(rest, &mut reading.collector);
    let is_gateway = gateways::is_gateway(&host, domain);
    if !is_gateway {
        reading.note_linked_domain(domain);
    }
    Some(Read { domain: domain.to_owned(), is_gateway, targets: redirects::targets(&host, rest) })
}

/// They are where callback phishing leads. `text` is folded and in lower case.
pub(super) fn read_telephone_numbers(text: &str, collector: &mut Collector) {
    telephone::numbers(text).iter().for_each(|number| _ = collector.token(TELEPHONE, number));
}

fn path_words(path: &str, collector: &mut Collector) {
    let words = path.as_bytes().split(|byte| !byte.is_ascii_alphanumeric());
    for word in words
        .filter(|word| (2..=16).contains(&word.len()) && word.iter().all(u8::is_ascii_alphabetic))
        .take(MAX_PATH_WORDS)
    {
        collector.token(PATH, word);
    }
}
