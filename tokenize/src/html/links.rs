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

/// Splits off the scheme, if there is one.
pub(crate) fn scheme(link: &str) -> (Option<&str>, &str) {
    let letters = link.bytes().take(11).take_while(u8::is_ascii_alphabetic).count();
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

/// Where a script plainly sends the reader, as by `location.href = "…"`. It is never run.
pub(super) fn script_targets(script: &[u8]) -> impl Iterator<Item = &[u8]> {
    const MAX_TARGETS: usize = 8;
    let is_quote = |byte: &u8| b"'\"`".contains(byte);
    let starts = ["location", "open("].into_iter().flat_map(move |word| memchr::memmem::find_iter(script, word));
    let quoted = starts.filter_map(move |at| {
        let quote = script[at..].iter().take(32).take_while(|byte| **byte != b';').position(is_quote)?;
        let rest =
            Some(&script[at + quote + 1..]).filter(|rest| rest.starts_with(b"http") || rest.starts_with(b"//"))?;
        rest.split(is_quote).next()
    });
    quoted.take(MAX_TARGETS)
}
