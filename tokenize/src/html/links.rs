//! Where a link really leads, and where its text says that it does.

use std::borrow::Cow;

use url::Host;

use crate::text::hosts::{is_bare_host, is_plain, registered};

/// A link taken apart as a browser would. It borrows from lower-case text.
pub(crate) struct Link<'a> {
    pub(crate) host: Cow<'a, str>,
    pub(crate) numeric: bool,
    /// The path and the query.
    pub(crate) rest: &'a str,
    pub(crate) oddities: [Option<&'static str>; 3],
}

impl<'a> Link<'a> {
    pub(crate) fn parse(after_scheme: &'a str) -> Option<Self> {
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
pub(crate) fn scheme(link: &str) -> (Option<&str>, &str) {
    match link.split_once(':') {
        Some((scheme, rest)) if scheme.len() < 12 && scheme.bytes().all(|byte| byte.is_ascii_alphabetic()) => {
            (Some(scheme), rest)
        }
        _ => (None, link),
    }
}

/// The registered domain that a link's visible text names, if it names one.
pub(super) fn named_domain(label: &str) -> Option<String> {
    let mut words = label.split_whitespace().take(8).filter(|word| word.contains('.') && !word.contains('@'));
    words.find_map(|word| {
        let word = word.trim_matches(|character: char| character.is_ascii_punctuation()).to_ascii_lowercase();
        let link = Link::parse(scheme(&word).1).filter(|link| is_bare_host(&link.host))?;
        Some(registered(&link.host).to_owned())
    })
}
