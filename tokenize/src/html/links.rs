//! Where a link really leads, and where its text says that it does.

use std::borrow::Cow;

use url::Host;

use crate::text::hosts::{is_bare_host, is_plain, registered, split_last};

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
        let (authority, rest) =
            link.split_at(link.bytes().position(|byte| b"/\\?#".contains(&byte)).unwrap_or(link.len()));
        let place = split_last(authority, b'@').map_or(authority, |(_, place)| place);
        let port = split_last(place, b':').filter(|(_, port)| port.bytes().all(|byte| byte.is_ascii_digit()));
        let name = port.map_or(place, |(name, _)| name).trim_end_matches(['.', ',', ';', '!', '\'']);
        let ordinary = is_plain(name)
            && split_last(name, b'.')
                .map_or(name, |(_, last)| last)
                .starts_with(|first: char| first.is_ascii_alphabetic());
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

/// Where a click on a link ends.
pub(crate) struct Destination {
    /// The registered domain. Behind a gateway it is that of the target, and None if the gateway does not tell.
    pub(crate) domain: Option<String>,
    /// Those of the links that it has inside it. Anyone can put one there, and never lead to it.
    pub(crate) inner_domains: Vec<String>,
}

impl Destination {
    /// The flag for a link whose text names this domain, if it should have one.
    pub(super) fn disagreement(&self, named: &str) -> Option<&'static str> {
        let is_inside = self.inner_domains.iter().any(|inner| inner == named);
        let flag = if is_inside { "link-text-names-a-redirect" } else { "link-text-names-another-domain" };
        self.domain.as_ref().filter(|domain| *domain != named).map(|_| flag)
    }
}

/// Splits off the scheme, if there is one.
pub(crate) fn scheme(link: &str) -> (Option<&str>, &str) {
    let letters = link.bytes().take(20).take_while(|byte| byte.is_ascii_alphabetic() || *byte == b'-').count();
    link[letters..].strip_prefix(':').map_or((None, link), |rest| (Some(&link[..letters]), rest))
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

/// Where a `meta` element's `content`, such as `0; url=…`, sends the reader.
pub(super) fn refresh_target(content: &[u8]) -> Option<&[u8]> {
    let content = content.trim_ascii_start();
    let delay = content.iter().take_while(|byte| byte.is_ascii_digit() || **byte == b'.').count();
    let gap = content[delay..].iter().take_while(|byte| b";, \t\r\n".contains(byte)).count();
    let rest = (delay > 0 && gap > 0).then(|| &content[delay + gap..])?;
    let named = rest.split_at_checked(3).filter(|(name, _)| name.eq_ignore_ascii_case(b"url"));
    let target = named.and_then(|(_, value)| value.trim_ascii_start().strip_prefix(b"=")).unwrap_or(rest);
    target.trim_ascii().split(|byte| b"'\"".contains(byte)).find(|piece| !piece.is_empty())
}
