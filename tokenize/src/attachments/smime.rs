//! Opaque S/MIME (RFC 5652, and RFC 3274 for compression): content inside its signature. That is not checked.

use flate2::read::ZlibDecoder;

use super::budget::Budget;
use super::document::Document;
use crate::mime::parts::looks_like_entity;

const SIGNED: &[u8] = b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02";
const COMPRESSED: &[u8] = b"\x06\x0b\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x01\x09";
const MAX_DEPTH: usize = 16;

const OCTETS: u8 = 0x04;
const CONSTRUCTED: u8 = 0x20;
const SEQUENCE: u8 = 0x30;
const EXPLICIT: u8 = 0xa0;

/// The start of an element in BER.
struct Head {
    tag: u8,
    /// None if it goes on until an end mark, as it does from a program that streams.
    length: Option<usize>,
}

fn take_head(input: &mut &[u8]) -> Option<Head> {
    let &[tag, first] = input.split_off(..2)? else { return None };
    let length = match first {
        0..0x80 => Some(first.into()),
        0x80 => None,
        0x81..=0x87 => {
            let digits = input.split_off(..usize::from(first - 0x80))?;
            Some(digits.iter().fold(0, |length, digit| length << 8 | usize::from(*digit)))
        }
        _ => return None,
    };
    Some(Head { tag, length })
}

/// Steps into an element.
fn enter(input: &mut &[u8], tag: u8) -> Option<()> {
    (take_head(input)?.tag == tag).then_some(())
}

/// Passes over an element, and appends the strings of octets in it.
fn take_element(input: &mut &[u8], depth: usize, octets: &mut Vec<u8>) -> Option<()> {
    let Head { tag, length } = take_head(input).filter(|_| depth < MAX_DEPTH)?;
    let Some(length) = length else {
        while !input.starts_with(&[0, 0]) {
            take_element(input, depth + 1, octets)?;
        }
        return input.split_off(..2).map(drop);
    };
    let mut content = input.split_off(..length.min(input.len()))?;
    if tag == OCTETS {
        octets.extend_from_slice(content);
    }
    while tag & CONSTRUCTED != 0 && !content.is_empty() {
        take_element(&mut content, depth + 1, octets)?;
    }
    Some(())
}

/// What follows the type, and whether it is compressed.
fn after_type(mut bytes: &[u8]) -> Option<(&[u8], bool)> {
    enter(&mut bytes, SEQUENCE)?;
    bytes.strip_prefix(SIGNED).map(|rest| (rest, false)).or_else(|| Some((bytes.strip_prefix(COMPRESSED)?, true)))
}

pub(super) fn is_opaque(bytes: &[u8]) -> bool {
    after_type(bytes).is_some()
}

/// None for a signature that is detached.
fn content(bytes: &[u8], budget: &mut Budget) -> Option<Vec<u8>> {
    let (mut input, is_compressed) = after_type(bytes)?;
    let skip = |input: &mut &[u8]| take_element(input, 0, &mut Vec::new());
    enter(&mut input, EXPLICIT)?;
    enter(&mut input, SEQUENCE)?;
    // The version, and the algorithms.
    skip(&mut input)?;
    skip(&mut input)?;
    let Head { length, .. } = take_head(&mut input)?;
    let mut encapsulated = &input[..length.unwrap_or(usize::MAX).min(input.len())];
    // The content's type.
    skip(&mut encapsulated)?;
    enter(&mut encapsulated, EXPLICIT)?;
    let mut octets = Vec::new();
    let mut is_sound = take_element(&mut encapsulated, 0, &mut octets).is_some();
    if is_compressed {
        let packed = std::mem::take(&mut octets);
        is_sound &= budget.unpack(ZlibDecoder::new(&packed[..]), usize::MAX, &mut octets);
    }
    if !is_sound {
        budget.leave_unread();
    }
    Some(octets)
}

/// In mail the content is a MIME entity. A signed file, such as `invoice.pdf.p7m`, holds the file itself.
pub(super) fn read(name: &str, bytes: &[u8], budget: &mut Budget) -> Document {
    let mut document = Document::default();
    match content(bytes, budget) {
        Some(content) if looks_like_entity(&content) => document.message = Some(content),
        Some(content) => match name.rsplit_once('.').map_or("", |(stem, _)| stem) {
            own if own.contains('.') => document.add_file(own, &content[..], budget),
            _ => document.add_file("smime.txt", &content[..], budget),
        },
        None => {}
    }
    document
}
