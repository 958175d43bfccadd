//! Host names, and the registered domains that they belong to.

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

pub(crate) fn is_plain(host: &str) -> bool {
    host.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'.' | b'-'))
}
