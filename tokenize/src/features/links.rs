//! A link's host, domain and path as tokens.

use percent_encoding::percent_decode_str;

use super::reading::Reading;
use crate::html::links::{Link, scheme};
use crate::text::hosts::registered;
use crate::tokens::{Collector, Kind};

const LINK: Kind = Kind::link("link");
const DOMAIN: Kind = Kind::link("domain");
const SUFFIX: Kind = Kind::link("suffix");
const PATH: Kind = Kind::link("path");
const SCHEME: Kind = Kind::link("scheme");
const MAILTO: Kind = Kind::link("mailto");
const MAX_LINK_BYTES: usize = 2048;
const MAX_PATH_WORDS: usize = 8;

/// Reads a link as it is written in an attribute. Returns its registered domain.
pub(super) fn read_attribute(value: &[u8], reading: &mut Reading) -> Option<String> {
    let value = value.trim_ascii();
    let kept = value.iter().filter(|byte| !byte.is_ascii_control()).take(MAX_LINK_BYTES);
    let bytes: Vec<_> = kept.map(u8::to_ascii_lowercase).collect();
    let link = String::from_utf8_lossy(&bytes);
    let absolute = scheme(&link).0.is_some() || link.starts_with("//") || link.starts_with("www.");
    absolute.then(|| read(&link, reading)).flatten()
}

/// `link` is in lower case. Returns its registered domain.
pub(super) fn read(link: &str, reading: &mut Reading) -> Option<String> {
    let (domain, rest) = read_one(&link[..link.floor_char_boundary(MAX_LINK_BYTES)], reading)?;
    // A redirector has the real target in its query.
    if let Some(at) = rest.find("=http").or_else(|| rest.find("/http")) {
        let target = percent_decode_str(rest[at + 1..].split('&').next()?).decode_utf8_lossy().to_ascii_lowercase();
        if scheme(&target).0.is_some() && read_one(&target, reading).is_some() {
            reading.collector.flag("link-redirects");
        }
    }
    Some(domain)
}

fn read_one<'a>(link: &'a str, reading: &mut Reading) -> Option<(String, &'a str)> {
    let (scheme, rest) = scheme(link);
    scheme.inspect(|scheme| _ = reading.collector.token(SCHEME, scheme.as_bytes()));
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
    Some((domain.to_owned(), rest))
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
