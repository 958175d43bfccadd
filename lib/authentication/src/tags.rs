//! The `name=value;` lists of signatures and of their keys (RFC 6376, 3.2).

use std::ops::Range;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};

const MAX_TAGS: usize = 64;
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);

pub(crate) struct Tags<'a> {
    text: &'a [u8],
    /// Each name, and where its value is with the blanks round it.
    all: Vec<(&'a [u8], Range<usize>)>,
}

impl<'a> Tags<'a> {
    /// None if a tag is malformed, or comes twice.
    pub(crate) fn parse(text: &'a [u8]) -> Option<Self> {
        let text = text.trim_ascii_end();
        let mut all: Vec<(&[u8], _)> = Vec::new();
        let mut start = 0;
        for tag in text.strip_suffix(b";").unwrap_or(text).split(|byte| *byte == b';') {
            let sign = memchr::memchr(b'=', tag)?;
            let name = tag[..sign].trim_ascii();
            let is_name = name.first()?.is_ascii_alphabetic()
                && name.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b'_');
            if !is_name || all.len() == MAX_TAGS || all.iter().any(|(other, _)| *other == name) {
                return None;
            }
            all.push((name, start + sign + 1..start + tag.len()));
            start += tag.len() + 1;
        }
        Some(Self { text, all })
    }

    pub(crate) fn place(&self, name: &str) -> Option<Range<usize>> {
        self.all.iter().find(|(own, _)| *own == name.as_bytes()).map(|(_, place)| place.clone())
    }

    /// A value that is not UTF-8 reads as empty.
    pub(crate) fn get(&self, name: &str) -> Option<&'a str> {
        Some(str::from_utf8(self.text[self.place(name)?].trim_ascii()).unwrap_or_default())
    }

    /// The items of a value that has colons between them.
    pub(crate) fn list(&self, name: &str) -> Option<impl Iterator<Item = &'a str> + use<'a>> {
        Some(self.get(name)?.split(':').map(str::trim_ascii).filter(|item| !item.is_empty()))
    }

    pub(crate) fn base64(&self, name: &str) -> Option<Vec<u8>> {
        BASE64.decode(String::from_iter(self.get(name)?.split_ascii_whitespace())).ok()
    }

    /// The outer None is a value that is no number.
    pub(crate) fn number(&self, name: &str) -> Option<Option<u64>> {
        let Some(digits) = self.get(name) else { return Some(None) };
        let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
        is_number.then(|| Some(digits.parse().unwrap_or(u64::MAX)))
    }
}
