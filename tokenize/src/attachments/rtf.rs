//! The text of a Rich Text Format file.

use encoding_rs::{Encoding, WINDOWS_1252};
use mail_parser::decoders::quoted_printable::quoted_printable_decode_char;
use memchr::memmem;
use siftline_encodings::charset;

use super::budget::{Budget, MAX_TEXT_BYTES};
use super::document::Document;

const MAX_LINKS: usize = 1000;

struct Text {
    decoded: String,
    /// Bytes in the code page, where one character can take two.
    pending: Vec<u8>,
    code_page: &'static Encoding,
}

impl Text {
    fn push(&mut self, character: char) {
        self.decoded.push_str(&self.code_page.decode_without_bom_handling(&self.pending).0);
        self.pending.clear();
        self.decoded.push(character);
    }
}

pub(super) fn read(bytes: &[u8], budget: &mut Budget) -> Document {
    if !budget.count_document() || budget.is_text_spent() {
        return Document::default();
    }
    let bytes = &bytes[..bytes.len().min(MAX_TEXT_BYTES)];
    let text = read_text(bytes);
    budget.spend_text(text.len());
    Document { text, links: html_links(bytes), ..Document::default() }
}

/// Outlook keeps an HTML message as RTF, with the tags in groups that are not text (MS-OXRTFEX).
fn html_links(bytes: &[u8]) -> Vec<Vec<u8>> {
    let link = |at: usize| {
        let value = bytes[at + 5..].iter().take(2048).skip_while(|byte| b"\"'".contains(byte));
        value.take_while(|byte| !b"\"' >}".contains(byte)).copied().collect()
    };
    let is_html = memmem::find(&bytes[..bytes.len().min(1024)], b"\\fromhtml").is_some();
    memmem::find_iter(bytes, b"href=").take(if is_html { MAX_LINKS } else { 0 }).map(link).collect()
}

fn read_text(mut rest: &[u8]) -> String {
    let mut text = Text { decoded: String::new(), pending: Vec::new(), code_page: WINDOWS_1252 };
    let mut depth = 0usize;
    // The depth of the group that is not text.
    let mut unseen = None;
    // Set before the ASCII fallback of a `\u` character.
    let mut before_fallback = false;
    while !rest.is_empty() {
        let (byte, length) = match *rest {
            [b'\\', b'\'', high, low, ..] => (quoted_printable_decode_char(high, low), 4),
            [b'\\', literal @ (b'\\' | b'{' | b'}'), ..] => (Some(literal), 2),
            [b'\\', ..] => {
                let (word, number, length) = control(rest);
                match word {
                    b"*" | b"fonttbl" | b"colortbl" | b"stylesheet" | b"info" | b"pict" => {
                        unseen = unseen.or(Some(depth));
                    }
                    // A field's instruction holds its link.
                    b"fldinst" => unseen = unseen.filter(|at| *at < depth),
                    b"ansicpg" => text.code_page = charset::named(&format!("cp{number}")).unwrap_or(WINDOWS_1252),
                    b"u" if unseen.is_none() => {
                        text.push(char::from_u32(u32::from(number as u16)).unwrap_or(' '));
                        before_fallback = true;
                    }
                    b"par" | b"line" | b"tab" | b"cell" | b"row" | b"~" | b"\n" | b"\r" | b"fldrslt" => text.push('\n'),
                    _ => {}
                }
                (None, length)
            }
            [brace @ (b'{' | b'}'), ..] => {
                depth = if brace == b'{' { depth + 1 } else { depth.saturating_sub(1) };
                unseen = unseen.filter(|at| *at <= depth);
                before_fallback = false;
                (None, 1)
            }
            [b'\r' | b'\n', ..] | [] => (None, 1),
            [byte, ..] => (Some(byte), 1),
        };
        text.pending.extend(byte.filter(|_| unseen.is_none() && !std::mem::take(&mut before_fallback)));
        rest = &rest[length.min(rest.len())..];
    }
    text.push('\n');
    text.decoded
}

/// The control word or symbol that `raw` starts with, its number, and its length.
fn control(raw: &[u8]) -> (&[u8], i32, usize) {
    let word_end = 1 + raw[1..].iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
    if word_end == 1 {
        return (&raw[1..raw.len().min(2)], 0, 2);
    }
    let end = word_end + raw[word_end..].iter().take_while(|byte| matches!(byte, b'-' | b'0'..=b'9')).count();
    let number = str::from_utf8(&raw[word_end..end]).ok().and_then(|digits| digits.parse().ok());
    (&raw[1..word_end], number.unwrap_or(0), end + usize::from(raw.get(end) == Some(&b' ')))
}
