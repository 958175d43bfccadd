//! The links inside a link: the target of a redirector, or of a mail gateway's wrapper.

use std::borrow::Cow;
use std::sync::LazyLock;

use memchr::memmem::Finder;
use percent_encoding::percent_decode_str;

use super::links::scheme;
use crate::text::hosts::{is_bare_host, is_host_or_address};
use crate::text::marks::Marks;

static HTTP: LazyLock<Finder> = LazyLock::new(|| Finder::new("http"));
/// How `http`, `www.` and JSON start.
static LINK_IN_BASE64: LazyLock<Marks> = LazyLock::new(|| Marks::new(&["aHR0c", "d3d3L", "eyJ"]));
/// Of base64 that could be a link.
const MIN_DIGITS: usize = 12;
const MIN_BYTES: usize = MIN_DIGITS / 4 * 3;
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

/// The links with a scheme that stand inside `text`.
fn with_scheme(text: &str) -> Vec<String> {
    let mut targets = Vec::new();
    let mut end = 0;
    for at in HTTP.find_iter(text.as_bytes()) {
        if at >= end && (at == 0 || text[..at].ends_with(['=', '/', '?', '#', '*', '"', '|', ':'])) {
            end = at + text[at..].find(['&', '"']).unwrap_or(text.len() - at);
            let decodings = std::iter::successors(Some(decoded(&text[at..end])), |text| Some(decoded(text)));
            targets.extend(decodings.take(MAX_ENCODINGS).find(|target| scheme(target).0.is_some()));
        }
    }
    targets
}

/// A host that is one step of a tracker's path. Many files' extensions are countries' domains too, so it needs a path of its
/// own, a `www.`, or an ending that no file has.
fn in_path(path: &str) -> Option<String> {
    let mut end = 0;
    let step_around = |dot: usize| {
        (dot >= end).then_some(())?;
        let start = memchr::memrchr(b'/', &path.as_bytes()[..dot]).map_or(0, |slash| slash + 1);
        end = memchr::memchr(b'/', &path.as_bytes()[dot..]).map_or(path.len(), |slash| dot + slash);
        Some(&path[start..end])
    };
    memchr::memchr_iter(b'.', path.as_bytes()).filter_map(step_around).find_map(|step| {
        let is_escaped = step.as_bytes().contains(&b'%');
        let target = if is_escaped { decoded(&decoded(step)).into() } else { Cow::from(step) };
        let is_no_file = is_escaped && target.contains('/')
            || target.starts_with("www.")
            || [".com", ".net", ".org", ".info", ".co.uk"].iter().any(|ending| target.ends_with(ending));
        (is_no_file && is_bare_host(&target)).then(|| target.into_owned())
    })
}

/// `host` and `rest` are a link's, in lower case.
pub(crate) fn targets(host: &str, rest: &str) -> Vec<String> {
    if let Some(target) = wrapped(host, rest) {
        return vec![target];
    }
    let mut targets = with_scheme(rest);
    if targets.is_empty() {
        let (path, query) = rest.split_once('?').unwrap_or((rest, ""));
        let values = query.split('&').filter_map(|parameter| parameter.split_once('='));
        let named = values.filter(|(name, _)| TARGET_NAMES.contains(name)).map(|(_, value)| decoded(value));
        targets.extend(named.filter(|value| is_bare_host(value.trim_start_matches('/'))).chain(in_path(path)));
    }
    targets
}

/// The host of a file share, or the link that another program is told to open. `rest` follows a scheme that is not the web's,
/// as in `file://host/`, `search-ms:crumb=location:\\host@ssl\` or `ms-word:ofe|u|https://host/`.
pub(crate) fn remote_place(rest: &str) -> Option<String> {
    let rest = decoded(rest).replace('\\', "/");
    let place = rest.split_once("//")?.1.trim_start_matches('/');
    let (authority, path) = place.split_at(place.find('/').unwrap_or(place.len()));
    let hosts = authority.split(['@', ':']);
    let host = hosts.rev().find(|host| is_host_or_address(host))?;
    Some([host, path].concat())
}

fn base64_value(digit: u8) -> Option<u32> {
    let value = match digit {
        b'A'..=b'Z' => digit - b'A',
        b'a'..=b'z' => digit - b'a' + 26,
        b'0'..=b'9' => digit - b'0' + 52,
        b'+' | b'-' => 62,
        b'/' | b'_' => 63,
        _ => return None,
    };
    Some(value.into())
}

/// Decodes base64, in either alphabet, for as long as it gives printable ASCII.
fn printable(digits: &[u8]) -> impl Iterator<Item = u8> {
    let mut bits = 0;
    let byte = move |(at, value): (usize, u32)| {
        bits = bits << 6 | value;
        // Each digit but the first of four ends a byte.
        (at % 4 != 0).then_some((bits >> (6 - 2 * (at % 4))) as u8)
    };
    digits
        .iter()
        .copied()
        .map_while(base64_value)
        .enumerate()
        .filter_map(byte)
        .take_while(|byte| matches!(byte, b' '..=b'~'))
}

/// The targets in base64, in a link that still has its letter case. Each can be alone, or in JSON or a query.
pub(crate) fn encoded_targets(link: &[u8]) -> Vec<String> {
    // Nearly all of these places are ruled out by their first few digits.
    let could_start =
        |at: &usize| link.len() - at >= MIN_DIGITS && printable(&link[*at..][..MIN_DIGITS]).count() == MIN_BYTES;
    let after_marks = memchr::memchr3_iter(b'=', b'/', b'#', link).map(|at| at + 1);
    let mut starts = Vec::from_iter(after_marks.chain(LINK_IN_BASE64.places(link)).filter(could_start));
    starts.sort_unstable();
    let mut targets = Vec::new();
    let mut end = 0;
    for start in starts {
        if start < end {
            continue;
        }
        let mut text = String::from_iter(printable(&link[start..]).map(|byte| char::from(byte.to_ascii_lowercase())));
        end = start + text.len() * 4 / 3;
        // JSON has one before each slash.
        text.retain(|character| character != '\\');
        match is_bare_host(text.trim_start_matches('/')) {
            true => targets.push(text),
            false => targets.append(&mut with_scheme(&text)),
        }
    }
    targets
}
