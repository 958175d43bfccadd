//! The links inside a link: the target of a redirector, or of a mail gateway's wrapper.

use std::sync::LazyLock;

use mail_parser::decoders::base64::base64_decode;
use memchr::memmem::Finder;
use percent_encoding::percent_decode_str;

use super::links::scheme;
use crate::text::hosts::is_bare_host;

static HTTP: LazyLock<Finder> = LazyLock::new(|| Finder::new("http"));
static HTTP_IN_BASE64: LazyLock<Finder> = LazyLock::new(|| Finder::new("aHR0c"));
/// A target can be percent-encoded once for each redirector that it has passed.
const MAX_ENCODINGS: usize = 4;
/// The parameters whose value is a link even without a scheme.
const TARGET_NAMES: [&str; 8] = ["url", "u", "q", "target", "redirect", "dest", "goto", "domain"];

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().to_ascii_lowercase()
}

fn is_within(host: &str, domain: &str) -> bool {
    host.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

/// Whether the host only wraps other links, so that a reader who clicks never stays there.
pub(crate) fn is_gateway(host: &str) -> bool {
    is_within(host, "safelinks.protection.outlook.com") || host.starts_with("urldefense.") && is_proofpoint(host)
}

fn is_proofpoint(host: &str) -> bool {
    ["urldefense.com", "urldefense.us", "urldefense.proofpoint.com"].contains(&host)
}

/// The target of a wrapper that has its own way of writing one.
fn wrapped(host: &str, rest: &str) -> Option<String> {
    let after = |prefix| rest.strip_prefix(prefix).map(|path: &str| path.strip_prefix("s/").unwrap_or(path));
    if is_proofpoint(host) {
        let version_2 = || rest.strip_prefix("/v2/url?")?.split('&').find_map(|parameter| parameter.strip_prefix("u="));
        let version_3 = rest.strip_prefix("/v3/__").and_then(|rest| rest.split("__;").next()).map(str::to_owned);
        version_3.or_else(|| Some(decoded(&version_2()?.replace('-', "%").replace('_', "/"))))
    } else if is_within(host, "checkpoint.com") || is_within(host, "avanan.click") {
        rest.split("___").nth(1).map(str::to_owned)
    } else if is_within(host, "ampproject.org") || is_within(host, "bing-amp.com") {
        ["/c/", "/v/", "/i/"].into_iter().find_map(after).map(decoded)
    } else if let Some(name) = host.strip_suffix(".translate.goog") {
        Some(name.split("--").map(|piece| piece.replace('-', ".")).collect::<Vec<_>>().join("-") + rest)
    } else {
        after("/amp/")
            .map(decoded)
            .filter(|target| is_bare_host(target) && (host.contains("google.") || host.contains("bing.")))
    }
}

/// `host` and `rest` are a link's, in lower case.
pub(crate) fn targets(host: &str, rest: &str) -> Vec<String> {
    if let Some(target) = wrapped(host, rest) {
        return vec![target];
    }
    let mut targets = Vec::new();
    let mut end = 0;
    for at in HTTP.find_iter(rest.as_bytes()) {
        if at >= end && rest[..at].ends_with(['=', '/', '?', '#', '*']) {
            end = at + rest[at..].find('&').unwrap_or(rest.len() - at);
            let decodings = std::iter::successors(Some(decoded(&rest[at..end])), |text| Some(decoded(text)));
            targets.extend(decodings.take(MAX_ENCODINGS).find(|target| scheme(target).0.is_some()));
        }
    }
    if targets.is_empty()
        && let Some((_, query)) = rest.split_once('?')
    {
        let values = query.split('&').filter_map(|parameter| parameter.split_once('='));
        let named = values.filter(|(name, _)| TARGET_NAMES.contains(name)).map(|(_, value)| decoded(value));
        targets.extend(named.filter(|value| is_bare_host(value.trim_start_matches('/'))));
    }
    targets
}

/// A target in base64, in a link that still has its letter case.
pub(crate) fn encoded_target(link: &[u8]) -> Option<String> {
    let digits = link[HTTP_IN_BASE64.find(link)?..].iter().map_while(|byte| match byte {
        b'-' => Some(b'+'),
        b'_' => Some(b'/'),
        _ => (byte.is_ascii_alphanumeric() || *byte == b'+').then_some(*byte),
    });
    let mut digits: Vec<_> = digits.collect();
    digits.resize(digits.len().next_multiple_of(4), b'=');
    let target = base64_decode(&digits)?.into_iter().take_while(u8::is_ascii_graphic);
    Some(target.map(|byte| char::from(byte.to_ascii_lowercase())).collect())
}
