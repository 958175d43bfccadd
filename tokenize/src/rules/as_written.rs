//! A message as SpamAssassin shows it to its rules, for the rules that were written for that.

mod fields;
mod rendering;
mod uris;

use std::borrow::Cow;
use std::ops::Range;

pub(super) use self::fields::{FieldView, Form};
use siftline_encodings::charset;
use siftline_encodings::transfer::Transfer;

use crate::mime::parts::{Message, Part};

/// Of each part.
const MAX_TEXT_BYTES: usize = 50_000;
const MAX_RAW_BYTES: usize = 500_000;
/// Of all the parts together.
const MAX_BYTES: usize = 4 << 20;
const PIECE_BYTES: usize = 2048;

/// Texts that are each matched alone.
#[derive(Default)]
pub(super) struct Pieces {
    pub(super) bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Pieces {
    fn push(&mut self, piece: &[u8]) {
        if self.bytes.len() < MAX_BYTES {
            self.bytes.extend_from_slice(&piece[..piece.len().min(MAX_BYTES)]);
            self.ends.push(self.bytes.len());
        }
    }

    /// Those that have any of these bytes.
    pub(super) fn within(&self, span: Range<usize>) -> impl Iterator<Item = &[u8]> {
        let first = self.ends.partition_point(|end| *end <= span.start);
        let start = |number: usize| number.checked_sub(1).map_or(0, |before| self.ends[before]);
        let numbers = (first..self.ends.len()).take_while(move |number| start(*number) < span.end);
        numbers.map(move |number| &self.bytes[start(number)..self.ends[number]])
    }
}

fn with_line_feeds(bytes: &[u8]) -> Cow<'_, [u8]> {
    if memchr::memmem::find(bytes, b"\r\n").is_none() {
        return bytes.into();
    }
    let lines = bytes.split_inclusive(|byte| *byte == b'\n');
    let pieces = lines.flat_map(|line| line.strip_suffix(b"\r\n").map_or([line, b""], |text| [text, b"\n"]));
    pieces.flatten().copied().collect::<Vec<_>>().into()
}

/// Up to the first of these bytes that there is within `slack` after `length`, or else `length`.
fn cut<'a>(text: &'a [u8], length: usize, slack: usize, ends: &[u8]) -> &'a [u8] {
    let Some(after) = text.get(length..) else { return text };
    let end = ends.iter().find_map(|end| memchr::memchr(*end, &after[..after.len().min(slack)]));
    &text[..end.map_or(length, |end| length + end + 1)]
}

fn is_page(part: &Part) -> bool {
    part.media.starts_with("text/html") || part.extension().is_some_and(|own| ["htm", "html", "shtml"].contains(&&*own))
}

fn is_text(part: &Part) -> bool {
    part.media.starts_with("text/") && part.media != "text/calendar"
        || part.media.starts_with("message/")
        || is_page(part)
}

/// Quoted-printable has no blanks at the ends of its lines.
fn content(part: &Part) -> Vec<u8> {
    let mut body = with_line_feeds(&part.body);
    if part.transfer == Transfer::QuotedPrintable {
        body = Vec::from_iter(body.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii_end)).join(&b'\n').into();
    }
    let decoded = part.transfer.decode(&body).0;
    with_line_feeds(&decoded[..decoded.len().min(MAX_BYTES)]).into_owned()
}

/// The text parts without their transfer encoding, in pieces of 2 to 4 KiB.
pub(super) fn raw(message: &Message) -> Pieces {
    let mut pieces = Pieces::default();
    for part in message.parts.iter().filter(|part| is_text(part)) {
        let decoded = content(part);
        let mut rest = cut(&decoded, MAX_RAW_BYTES, 1024, b"\n> ");
        while !rest.is_empty() {
            let piece = if rest.len() > 2 * PIECE_BYTES { cut(rest, PIECE_BYTES, PIECE_BYTES, b"\n> ") } else { rest };
            pieces.push(piece);
            rest = &rest[piece.len()..];
        }
    }
    pieces
}

pub(super) fn source(raw: &[u8]) -> Pieces {
    let mut pieces = Pieces::default();
    pieces.push(raw);
    pieces
}

/// Each run of white space becomes a line end if it has a blank line in it, and otherwise a space.
fn in_paragraphs(text: &str) -> String {
    let mut joined = String::with_capacity(text.len());
    let mut rest = text;
    while let Some(start) = rest.find(char::is_whitespace) {
        let after = rest[start..].trim_start();
        let run = &rest[start..rest.len() - after.len()];
        joined += &rest[..start];
        match run.find('\n').zip(run.rfind('\n')).filter(|(first, last)| first != last) {
            Some((first, last)) => {
                joined += &[(first > 0, " "), (true, "\n"), (last + 1 < run.len(), " ")]
                    .map(|(has, text)| if has { text } else { "" })
                    .concat()
            }
            None => joined.push(' '),
        }
        rest = after;
    }
    joined + rest
}

/// The subject and the paragraphs of the text, and then the links.
pub(super) fn rendered(message: &Message) -> [Pieces; 2] {
    let mut text = String::new();
    let mut links = Vec::new();
    for part in &message.parts {
        if text.len() > MAX_BYTES {
            break;
        }
        text += if text.is_empty() { "" } else { "\n" };
        if part.media.starts_with("text/plain") || is_page(part) {
            let bytes = content(part);
            let decoded = charset::decode(&bytes, part.charset.as_deref()).0;
            let own = if is_page(part) { rendering::of_page(&decoded, &mut links).into() } else { decoded };
            text += &own[..own.floor_char_boundary(cut(own.as_bytes(), MAX_TEXT_BYTES, 1024, b"\n ").len())];
        }
    }
    let subject = FieldView::new("Subject", Form::Decoded).value(message, None).unwrap_or(b"\n".into());
    let text = String::from_utf8_lossy(&subject).into_owned() + &in_paragraphs(&text);
    let mut paragraphs = Pieces::default();
    for mut rest in text.as_bytes().split_inclusive(|byte| *byte == b'\n') {
        while rest.len() > PIECE_BYTES {
            let length = memchr::memrchr(b' ', &rest[..=PIECE_BYTES]).map_or(PIECE_BYTES, |space| space + 1);
            paragraphs.push(&rest[..length]);
            rest = &rest[length..];
        }
        paragraphs.push(rest);
    }
    let mut all_links = Pieces::default();
    uris::all(links, &text).iter().for_each(|link| all_links.push(link.as_bytes()));
    [paragraphs, all_links]
}
