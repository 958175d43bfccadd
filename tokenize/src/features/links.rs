//! A link's host, domain and path as tokens.
//!
//! A link gives its host and its registered domain, and link text that names another domain is a feature. Links are
//! also found with no scheme, in SVG, in a `meta` refresh, and in a script that plainly redirects. Up to eight targets
//! are unwrapped from one link, behind redirectors, Safe Links, Proofpoint, AMP and Google Translate. None is opened.

use super::reading::Reading;
use crate::html::links::{Link, scheme};
use crate::html::redirects;
use crate::text::hosts::{is_bare_host, registered};
use crate::tokens::{Collector, Kind};

const LINK: Kind = Kind::link("link");
const DOMAIN: Kind = Kind::link("domain");
const SUFFIX: Kind = Kind::link("suffix");
const PATH: Kind = Kind::link("path");
const SCHEME: Kind = Kind::link("scheme");
const MAILTO: Kind = Kind::link("mailto");
const MAX_LINK_BYTES: usize = 2048;
const MAX_PATH_WORDS: usize = 8;
/// In one link, however they are nested.
const MAX_TARGETS: usize = 8;

/// Reads a link as it is written in an attribute. Returns its registered domain.
pub(super) fn read_attribute(value: &[u8], reading: &mut Reading) -> Option<String> {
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
    let absolute =
        scheme(&link).0.is_some() || link.starts_with("//") || link.starts_with("www.") || is_bare_host(&link);
    let domain = absolute.then(|| read(&link, reading)).flatten()?;
    if redirects::encoded_target(&value[..bytes.len()]).and_then(|target| read(&target, reading)).is_some() {
        reading.collector.flag("link-redirects");
    }
    Some(domain)
}

/// `link` is in lower case. Returns its registered domain, or that of its target if it is a gateway's wrapper.
pub(super) fn read(link: &str, reading: &mut Reading) -> Option<String> {
    let Read { mut domain, mut is_gateway, mut targets } =
        read_one(&link[..link.floor_char_boundary(MAX_LINK_BYTES)], reading)?;
    for _ in 0..MAX_TARGETS {
        let Some(target) = targets.pop() else { break };
        let Some(mut inner) = read_one(&target, reading) else { continue };
        reading.collector.flag("link-redirects");
        targets.append(&mut inner.targets);
        if is_gateway {
            domain = inner.domain;
            is_gateway = inner.is_gateway;
        }
    }
    Some(domain)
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
    if scheme == Some("mailto") {
        let (address, query) = rest.split_once('?').unwrap_or((rest, ""));
        reading.collector.token(MAILTO, address.rsplit('@').next()?.as_bytes());
        path_words(query, &mut reading.collector);
    }
    let Link { host, numeric, rest, oddities } =
        matches!(scheme, None | Some("http" | "https" | "ftp")).then(|| Link::parse(rest))??;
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
    let is_gateway = redirects::is_gateway(&host);
    if !is_gateway {
        reading.note_linked_domain(domain);
    }
    Some(Read { domain: domain.to_owned(), is_gateway, targets: redirects::targets(&host, rest) })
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
