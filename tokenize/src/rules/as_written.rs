//! A message as SpamAssassin shows it to its rules, for the rules that were written for that.

mod fields;
mod rendering;
mod uris;

use std::borrow::Cow;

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
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Pieces {
    fn push(&mut self, piece: &[u8]) {
        if self.bytes.len() < MAX_BYTES {
            self.bytes.extend_from_slice(&piece[..piece.len().min(MAX_BYTES)]);
            self.ends.push(self.bytes.len());
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &[u8]> {
        std::iter::once(&0).chain(&self.ends).zip(&self.ends).map(|(start, end)| &self.bytes[*start..*end])
    }
}

fn with_line_feeds(bytes: &[u8]) -> Cow<'_, [u8]> {
    let mut shorter = Vec::new();
    let mut copied = 0;
    for end in memchr::memchr_iter(b'\r', bytes).filter(|end| bytes.get(end + 1) == Some(&b'\n')) {
        shorter.reserve(bytes.len() - copied);
        shorter.extend_from_slice(&bytes[copied..end]);
        copied = end + 1;
    }
    if copied == 0 {
        return bytes.into();
    }
    shorter.extend_from_slice(&bytes[copied..]);
    shorter.into()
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
        let mut start = 0;
        let ends = memchr::memchr_iter(b'\n', &body).chain([body.len()]);
        let lines = ends.map(|end| body[std::mem::replace(&mut start, end + 1)..end].trim_ascii_end());
        body = Vec::from_iter(lines).join(&b'\n').into();
    }
    let decoded = part.transfer.decode(&body).0;
    with_line_feeds(&decoded[..decoded.len().min(MAX_BYTES)]).into_owned()
}

/// By part: its content without its transfer encoding, if it is text.
pub(super) fn text_parts(message: &Message) -> Vec<Vec<u8>> {
    message.parts.iter().map(|part| if is_text(part) { content(part) } else { Vec::new() }).collect()
}

/// The [text parts](text_parts), in pieces of 2 to 4 KiB.
pub(super) fn raw(parts: &[Vec<u8>]) -> Pieces {
    let mut pieces = Pieces::default();
    for decoded in parts {
        let mut rest = cut(decoded, MAX_RAW_BYTES, 1024, b"\n> ");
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
    let mut copied = 0;
    let bytes = text.as_bytes();
    // A space between two ASCII words stays as it is, and that is most of them.
    let is_plain = |byte: &u8| byte.is_ascii_graphic();
    let is_settled = |at: usize| is_plain(&bytes[at]) || bytes[at] == b' ' && bytes.get(at + 1).is_some_and(is_plain);
    for start in (0..text.len()).filter(|at| !is_settled(*at)) {
        let Some(rest) = text.get(start..).filter(|_| start >= copied) else { continue };
        let run = &rest[..rest.len() - rest.trim_start().len()];
        if run.is_empty() {
            continue;
        }
        joined += &text[copied..start];
        copied = start + run.len();
        joined += match run.matches('\n').nth(1).map(|_| (run.starts_with('\n'), run.ends_with('\n'))) {
            None => " ",
            Some((true, true)) => "\n",
            Some((true, false)) => "\n ",
            Some((false, true)) => " \n",
            Some((false, false)) => " \n ",
        };
    }
    joined + &text[copied..]
}

/// The subject and the paragraphs of the text, and then the links.
pub(super) fn rendered(message: &Message, parts: &[Vec<u8>]) -> [Pieces; 2] {
    let mut text = String::new();
    let mut links = Vec::new();
    for (part, bytes) in message.parts.iter().zip(parts) {
        if text.len() > MAX_BYTES {
            break;
        }
        text += if text.is_empty() { "" } else { "\n" };
        if part.media.starts_with("text/plain") || is_page(part) {
            let decoded = charset::decode(bytes, part.charset.as_deref()).0;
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
