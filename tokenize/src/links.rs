//! Where a link really leads.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;
use url::Host;

use crate::collector::{Collector, Kind};

const LINK: Kind = Kind::link("link");
const DOMAIN: Kind = Kind::link("domain");
const SUFFIX: Kind = Kind::link("suffix");
const PATH: Kind = Kind::link("path");
const SCHEME: Kind = Kind::link("scheme");
const MAILTO: Kind = Kind::link("mailto");
const MAX_LINK_BYTES: usize = 2048;
const MAX_PATH_WORDS: usize = 8;

/// The domain that someone has registered: `example.co.uk` for `www.example.co.uk`.
pub(crate) fn registered(host: &str) -> &str {
    psl::domain_str(host).unwrap_or(host)
}

/// Whether text with no scheme is still what a mail client would make a link of, such as `example.com/offer`.
pub(crate) fn is_bare_host(text: &str) -> bool {
    let host = text.split(['/', '?']).next().unwrap_or_default();
    let Some((name, last)) = host.rsplit_once('.') else { return false };
    name.len() > 2
        && last.len() >= 2
        && host.len() < 254
        && is_plain(host)
        && psl::suffix(host.as_bytes()).is_some_and(|suffix| suffix.is_known())
}

fn is_plain(host: &str) -> bool {
    host.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'.' | b'-'))
}

/// A link taken apart as a browser would. It borrows from lower-case text.
struct Link<'a> {
    host: Cow<'a, str>,
    numeric: bool,
    /// The path and the query.
    rest: &'a str,
    oddities: [Option<&'static str>; 3],
}

impl<'a> Link<'a> {
    fn parse(after_scheme: &'a str) -> Option<Self> {
        let link = after_scheme.trim_start_matches(['/', '\\']);
        let (authority, rest) = link.split_at(link.find(['/', '\\', '?', '#']).unwrap_or(link.len()));
        let place = authority.rsplit('@').next()?;
        let port = place.rsplit_once(':').filter(|(_, port)| port.bytes().all(|byte| byte.is_ascii_digit()));
        let name = port.map_or(place, |(name, _)| name).trim_end_matches(['.', ',', ';', '!', '\'']);
        let ordinary =
            is_plain(name) && name.rsplit('.').next()?.starts_with(|first: char| first.is_ascii_alphabetic());
        let (host, numeric) = match ordinary {
            true => (name.into(), false),
            false => Host::parse(name).map(|host| (host.to_string().into(), !matches!(host, Host::Domain(_)))).ok()?,
        };
        let host: Cow<str> = host;
        let oddities = [
            (place.len() < authority.len()).then_some("link-with-user"),
            port.map(|_| "link-with-port"),
            (host != name && name.is_ascii()).then_some("link-escaped"),
        ];
        (host.len() < 254).then_some(Self { host, numeric, rest, oddities })
    }
}

/// Splits off the scheme, if there is one.
fn scheme(link: &str) -> (Option<&str>, &str) {
    match link.split_once(':') {
        Some((scheme, rest)) if scheme.len() < 12 && scheme.bytes().all(|byte| byte.is_ascii_alphabetic()) => {
            (Some(scheme), rest)
        }
        _ => (None, link),
    }
}

/// Reads a link as it is written in an attribute. Returns its registered domain.
pub(crate) fn read_attribute(value: &[u8], collector: &mut Collector) -> Option<String> {
    let value = value.trim_ascii();
    let kept = value.iter().filter(|byte| !byte.is_ascii_control()).take(MAX_LINK_BYTES);
    let bytes: Vec<_> = kept.map(u8::to_ascii_lowercase).collect();
    let link = String::from_utf8_lossy(&bytes);
    let absolute = scheme(&link).0.is_some() || link.starts_with("//") || link.starts_with("www.");
    absolute.then(|| read(&link, collector)).flatten()
}

/// `link` is in lower case. Returns its registered domain.
pub(crate) fn read(link: &str, collector: &mut Collector) -> Option<String> {
    let (domain, rest) = read_one(&link[..link.floor_char_boundary(MAX_LINK_BYTES)], collector)?;
    // A redirector has the real target in its query.
    if let Some(at) = rest.find("=http").or_else(|| rest.find("/http")) {
        let target = percent_decode_str(rest[at + 1..].split('&').next()?).decode_utf8_lossy().to_ascii_lowercase();
        if scheme(&target).0.is_some() && read_one(&target, collector).is_some() {
            collector.flag("link-redirects");
        }
    }
    Some(domain)
}

fn read_one<'a>(link: &'a str, collector: &mut Collector) -> Option<(String, &'a str)> {
    let (scheme, rest) = scheme(link);
    scheme.inspect(|scheme| _ = collector.token(SCHEME, scheme.as_bytes()));
    if scheme == Some("mailto") {
        let (address, query) = rest.split_once('?').unwrap_or((rest, ""));
        collector.token(MAILTO, address.rsplit('@').next()?.as_bytes());
        path_words(query, collector);
    }
    let Link { host, numeric, rest, oddities } =
        matches!(scheme, None | Some("http" | "https" | "ftp")).then(|| Link::parse(rest))??;
    oddities.into_iter().flatten().for_each(|oddity| collector.flag(oddity));
    collector.token(LINK, host.as_bytes());
    let domain = if numeric { &host } else { registered(&host) };
    if numeric {
        collector.flag("link-to-ip");
    } else {
        collector.token(DOMAIN, domain.as_bytes());
        collector.token(SUFFIX, domain.split_once('.').map_or("", |(_, suffix)| suffix).as_bytes());
    }
    collector.inspect(|inspection| inspection.link(link, domain));
    collector.links[usize::from(domain != collector.author)] += 1;
    if host.contains("xn--") {
        collector.flag("link-international");
    }
    path_words(rest, collector);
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

/// The registered domain that a link's visible text names, if it names one.
pub(crate) fn named_domain(label: &str) -> Option<String> {
    let mut words = label.split_whitespace().take(8).filter(|word| word.contains('.') && !word.contains('@'));
    words.find_map(|word| {
        let word = word.trim_matches(|character: char| character.is_ascii_punctuation()).to_ascii_lowercase();
        let link = Link::parse(scheme(&word).1).filter(|link| is_bare_host(&link.host))?;
        Some(registered(&link.host).to_owned())
    })
}
