//! Mail that is quoted in a text, as a bounce quotes what it returns, and the other things in a text that are not words.

use std::borrow::Cow;
use std::sync::LazyLock;

use siftline_encodings::transfer::Transfer;
use siftline_header::encoded_words;

use super::parts::{Message, Part};
use super::verdict_fields::tells_verdict;
use crate::text::marks::Marks;

/// A line of armour has 64 or 76 characters, but for the last.
const MIN_ARMOUR_BYTES: usize = 40;
const ARMOUR_START: &str = "-----BEGIN ";
const MAX_NAME_BYTES: usize = 80;
/// A bounce can quote other fields before the message. Each try reads the rest of the text.
const MAX_TRIES: usize = 3;

static MIME_FIELD: LazyLock<Marks> = LazyLock::new(|| Marks::new(&["ontent-T", "ontent-t", "ONTENT-T"]));
/// One of these is in any text that [`without_noise`] changes.
static NOISE: LazyLock<Marks> = LazyLock::new(|| Marks::new(&["\nX-", "\nx-", " =?", "-BEGIN "]));

/// The encoded parts of a message that is quoted in `text`, and all the text around them. None if there are none.
pub(crate) fn encoded_parts(text: &[u8]) -> Option<(Vec<Part<'_>>, Vec<u8>)> {
    let starts_line = |start: &usize| matches!(text[..=*start], [b'C' | b'c'] | [.., b'\n', b'C' | b'c']);
    let fields = MIME_FIELD.places(text).filter_map(|at| at.checked_sub(1)).filter(starts_line);
    fields.take(MAX_TRIES).find_map(|field| encoded_parts_from(text, field))
}

fn encoded_parts_from(text: &[u8], field: usize) -> Option<(Vec<Part<'_>>, Vec<u8>)> {
    let mut parts = Vec::new();
    let mut around = Vec::new();
    let mut done = 0;
    for part in Message::parse(&text[field..]).parts {
        let is_text = part.media.starts_with("text/");
        // Only what a person could not read as it stands is taken out.
        let length = match part.transfer {
            Transfer::Base64 => base64_length(&part.body),
            Transfer::QuotedPrintable if is_text => part.body.len(),
            _ => 0,
        };
        let start = part.body.first().and_then(|first| text.element_offset(first));
        if let Some(start) = start.filter(|start| length > 0 && *start >= done) {
            around.extend_from_slice(&text[done..start]);
            done = start + length;
            parts.extend(is_text.then(|| part.with_body(&text[start..done])));
        }
    }
    (done > 0).then(|| (parts, [&around, &text[done..]].concat()))
}

fn is_base64(line: &[u8]) -> bool {
    line.iter().all(|byte| byte.is_ascii_alphanumeric() || b"+/=".contains(byte))
}

/// Of the lines of base64 that `body` starts with. Only the last of those can be short.
fn base64_length(body: &[u8]) -> usize {
    let mut length = 0;
    for line in body.split_inclusive(|byte| *byte == b'\n') {
        let digits = line.trim_ascii();
        if !is_base64(digits) || digits.len() % 4 != 0 && digits.len() < MIN_ARMOUR_BYTES {
            break;
        }
        length += line.len();
        if (1..MIN_ARMOUR_BYTES).contains(&digits.len()) {
            break;
        }
    }
    length
}

/// Where a line stands in a block of ASCII armour (RFC 9580, RFC 7468).
#[derive(Clone, Copy, PartialEq)]
enum Armour {
    Outside,
    Head,
    Data,
    /// After the first short line, only a checksum can follow.
    Tail,
}

impl Armour {
    /// The state after this line, and whether the line is noise.
    fn after(self, line: &str) -> (Self, bool) {
        let line = line.trim_start_matches(['>', ' ', '\t']).trim_end();
        // Armour inside a signed text has this before its dashes.
        let line = line.strip_prefix("- ").unwrap_or(line);
        match self {
            _ if line.starts_with(ARMOUR_START) => (Self::Head, false),
            Self::Outside => (self, false),
            _ if line.is_empty() => (self, false),
            Self::Head | Self::Data if line.len() >= MIN_ARMOUR_BYTES && is_base64(line.as_bytes()) => {
                (Self::Data, true)
            }
            Self::Head if line.contains(": ") => (self, false),
            Self::Data if is_base64(line.as_bytes()) => (Self::Tail, true),
            Self::Tail if line.starts_with('=') && is_base64(line.as_bytes()) => (Self::Outside, true),
            _ => (Self::Outside, false),
        }
    }
}

/// Leaves out the data of ASCII armour, and quoted fields that tell another filter's verdict. Decodes other quoted fields.
pub(crate) fn without_noise(text: Cow<str>) -> Cow<str> {
    if !text.starts_with("X-") && !NOISE.are_in(&text) {
        return text;
    }
    let mut kept = String::with_capacity(text.len());
    let mut armour = Armour::Outside;
    let mut rest = &*text;
    while !rest.is_empty() {
        let name = field_name(rest);
        let ends_here = |end: &usize| name.is_none() || !rest[*end..].starts_with([' ', '\t']);
        let end = memchr::memchr_iter(b'\n', rest.as_bytes()).map(|at| at + 1).find(ends_here);
        let line;
        (line, rest) = rest.split_at(end.unwrap_or(rest.len()));
        let is_noise;
        (armour, is_noise) = armour.after(line);
        match name {
            _ if is_noise => {}
            Some(name) if is_verdict(name, &line[name.len() + 1..]) => keep_what_is_no_verdict(line, &mut kept),
            Some(_) if line.contains("=?") => kept.extend([&*encoded_words::decode(line.as_bytes(), None), "\n"]),
            _ => kept.push_str(line),
        }
    }
    kept.into()
}

/// The name of the field that `text` starts with, if it starts with one.
fn field_name(text: &str) -> Option<&str> {
    let length =
        text.bytes().take(MAX_NAME_BYTES).take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'-').count();
    (length > 0 && text[length..].starts_with(':')).then(|| &text[..length])
}

/// Prose can start a line with "Score:" too, so only the names that start with `X-` count.
fn is_verdict(name: &str, value: &str) -> bool {
    matches!(name.as_bytes(), [b'X' | b'x', b'-', ..]) && tells_verdict(&name.to_ascii_lowercase(), value.as_bytes())
}

/// Anyone can start a text with such a field's name. So its links are kept, and so are its later lines of plain prose.
fn keep_what_is_no_verdict(field: &str, kept: &mut String) {
    for (number, line) in field.lines().enumerate() {
        let is_prose = number > 0 && !line.contains(['=', '_', '*', '(']) && line.contains(char::is_lowercase);
        let words = line.split_ascii_whitespace().filter(|word| is_prose || word.contains("://"));
        kept.extend(words.flat_map(|word| [word, " "]).chain(["\n"]));
    }
}
