//! Host names, and the registered domains that they belong to.

/// The domain that someone has registered: `example.co.uk` for `www.example.co.uk`.
pub(crate) fn registered(host: &str) -> &str {
    psl::domain_str(host).unwrap_or(host)
}

pub(crate) fn is_host_or_address(host: &str) -> bool {
    is_bare_host(host) || host.parse::<std::net::Ipv4Addr>().is_ok()
}

/// Whether text with no scheme is still what a mail client would make a link of, such as `example.com/offer`.
pub(crate) fn is_bare_host(text: &str) -> bool {
    let host = &text[..text.bytes().position(|byte| matches!(byte, b'/' | b'?' | b'\\')).unwrap_or(text.len())];
    let Some((name, last)) = split_last(host, b'.') else { return false };
    name.len() > 2
        && last.len() >= 2
        && host.len() < 254
        && is_plain(host)
        && psl::suffix(host.as_bytes()).is_some_and(|suffix| suffix.is_known())
}

pub(crate) fn is_plain(host: &str) -> bool {
    host.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'.' | b'-'))
}

/// As `rsplit_once`, and several times faster on short text. `mark` is ASCII.
#[inline]
pub(crate) fn split_last(text: &str, mark: u8) -> Option<(&str, &str)> {
    let at = text.bytes().rposition(|byte| byte == mark)?;
    Some((&text[..at], &text[at + 1..]))
}
