//! Transfer encodings. Damage is read past, never refused.

use std::borrow::Cow;

use mail_parser::decoders::base64::base64_decode;
use mail_parser::decoders::quoted_printable::quoted_printable_decode_char;
use memchr::memchr;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Transfer {
    #[default]
    Plain,
    Base64,
    QuotedPrintable,
}

impl Transfer {
    pub fn named(value: &[u8]) -> Option<Self> {
        let letters = value.iter().filter(|byte| byte.is_ascii_alphanumeric()).take(15);
        match &letters.map(u8::to_ascii_lowercase).collect::<Vec<_>>()[..] {
            [b'b', b'a', b's', b'e', b'6', b'4', ..] => Some(Self::Base64),
            b"quotedprintable" => Some(Self::QuotedPrintable),
            [] | [b'7' | b'8', b'b', ..] | [b'b', b'i', b'n', ..] => Some(Self::Plain),
            // Such a part has a `begin` line, so it is found as a uuencoded file in any text is.
            [b'x', b'u', b'u', ..] | [b'u', b'u', ..] => Some(Self::Plain),
            _ => None,
        }
    }

    /// Also returns the name of what was odd about the encoding, if anything was.
    pub fn decode(self, body: &[u8]) -> (Cow<'_, [u8]>, Option<&'static str>) {
        match self {
            Self::Plain => (body.into(), None),
            Self::Base64 => match base64_decode(body) {
                Some(decoded) if !has_prose(body) => (decoded.into(), None),
                _ => (damaged_base64(body).into(), Some("base64-damaged")),
            },
            Self::QuotedPrintable => {
                let (decoded, oddity) = quoted_printable(body);
                (decoded.into(), oddity)
            }
        }
    }
}

/// Words without punctuation are valid base64 too, but end with spaces between them.
fn has_prose(body: &[u8]) -> bool {
    is_prose(body.trim_ascii_end().rsplit(|byte| *byte == b'\n').next().unwrap_or_default())
}

fn is_base64(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'/' | b'=')
}

fn is_prose(line: &[u8]) -> bool {
    let line = line.trim_ascii();
    let foreign = line.iter().filter(|byte| !is_base64(**byte)).count();
    let words = line.split(|byte| *byte == b' ');
    let wordlike = |word: &&[u8]| word.iter().skip(1).all(|byte| !byte.is_ascii_uppercase() && !byte.is_ascii_digit());
    foreign == line.len() || foreign > 0 && words.clone().filter(wordlike).count() * 2 > words.count()
}

/// Skips foreign characters, as clients do. Lines of plain text, such as a list's footer, are kept as they are.
fn damaged_base64(body: &[u8]) -> Vec<u8> {
    let mut encoded = Vec::with_capacity(body.len());
    let mut prose = Vec::new();
    for line in body.split_inclusive(|byte| *byte == b'\n').filter(|line| !line.trim_ascii().is_empty()) {
        if is_prose(line) || !prose.is_empty() && line.trim_ascii().len() < 20 {
            prose.extend_from_slice(line);
        } else {
            encoded.extend(line.iter().filter(|byte| is_base64(**byte)));
        }
    }
    let mut decoded = base64_decode(&encoded).unwrap_or_default();
    if !prose.is_empty() {
        decoded.push(b'\n');
        decoded.append(&mut prose);
    }
    decoded
}

/// An `=` that starts no escape stands for itself.
pub fn quoted_printable(mut rest: &[u8]) -> (Vec<u8>, Option<&'static str>) {
    let mut decoded = Vec::with_capacity(rest.len());
    let mut oddity = None;
    while let Some(equals) = memchr(b'=', rest) {
        decoded.extend_from_slice(&rest[..equals]);
        rest = &rest[equals + 1..];
        if let Some(byte) = rest.first_chunk().and_then(|&[high, low]| quoted_printable_decode_char(high, low)) {
            if byte.is_ascii_alphabetic() {
                oddity = Some("needless-escapes");
            }
            decoded.push(byte);
            rest = &rest[2..];
            continue;
        }
        match rest.iter().position(|byte| !matches!(byte, b' ' | b'\t' | b'\r')) {
            Some(end) if rest[end] == b'\n' => rest = &rest[end + 1..],
            None => rest = &[],
            Some(_) => {
                oddity = oddity.or(Some("quoted-printable-damaged"));
                decoded.push(b'=');
            }
        }
    }
    decoded.extend_from_slice(rest);
    (decoded, oddity)
}
