//! The encodings that a browser undoes with one call.

use mail_parser::decoders::base64::base64_decode;
use percent_encoding::percent_decode;

use crate::text::prefix::after_prefix;

/// Shorter strings are names, and too many of those would pass for base64.
const MIN_ENCODED_BYTES: usize = 16;

pub(super) fn has_tag(text: &[u8]) -> bool {
    let starts_tag =
        |at: usize| text.get(at + 1).is_some_and(|next| next.is_ascii_alphabetic() || b"/!".contains(next));
    memchr::memchr_iter(b'<', text).any(starts_tag) && text.contains(&b'>')
}

/// In either alphabet, with or without its padding.
fn base64(text: &[u8]) -> Option<Vec<u8>> {
    let is_standard = memchr::memchr3(b'-', b'_', b' ', text).is_none() && text.ends_with(b"=");
    if is_standard && let Some(decoded) = base64_decode(text) {
        return Some(decoded);
    }
    let digits = text.iter().filter(|byte| !byte.is_ascii_whitespace() && **byte != b'=');
    let standard = |digit: &u8| match digit {
        b'-' => b'+',
        b'_' => b'/',
        other => *other,
    };
    let mut digits = Vec::from_iter(digits.map(standard));
    digits.resize(digits.len().next_multiple_of(4), b'=');
    base64_decode(&digits)
}

/// The content of a `data:` link (RFC 2397).
pub(crate) fn data_link(link: &[u8]) -> Option<Vec<u8>> {
    after_prefix(link, "data:")?;
    let (head, content) = link.split_at(memchr::memchr(b',', link)? + 1);
    let is_base64 = head.windows(6).any(|word| word.eq_ignore_ascii_case(b"base64"));
    match (is_base64, content.contains(&b'%')) {
        (true, false) => base64(content),
        (true, true) => base64(&Vec::from_iter(percent_decode(content))),
        (false, _) => Some(percent_decode(content).collect()),
    }
}

/// None if the text does not look encoded. What is returned is always shorter.
pub(super) fn decoded(text: &[u8]) -> Option<Vec<u8>> {
    if text.len() < MIN_ENCODED_BYTES {
        return None;
    }
    let in_base64 = || text.iter().all(|byte| byte.is_ascii_alphanumeric() || b"+/-_=\r\n".contains(byte));
    // `escape` writes `%u0041` too.
    let unescaped =
        || percent_decode(String::from_utf8_lossy(text).replace("%u00", "%").as_bytes()).collect::<Vec<_>>();
    data_link(text)
        .or_else(|| hex::decode(text).ok())
        .or_else(|| in_base64().then(|| base64(text)).flatten())
        .or_else(|| (text.contains(&b'%') && !has_tag(text)).then(unescaped).filter(|own| own.len() + 2 < text.len()))
}
