//! The text and the objects of a Rich Text Format file.

use std::collections::HashMap;

use encoding_rs::{Encoding, WINDOWS_1252};
use mail_parser::decoders::quoted_printable::quoted_printable_decode_char;
use memchr::memmem;
use siftline_encodings::charset;

use super::budget::{Budget, MAX_TEXT_BYTES};
use super::document::Document;
use super::ole;

const MAX_LINKS: usize = 1000;
/// Deeper groups share the state of the last one.
const MAX_DEPTH: usize = 1024;
const MAX_FONTS: usize = 10_000;

pub(super) fn read(bytes: &[u8], budget: &mut Budget) -> Document {
    let wants_text = budget.count_document() && !budget.is_text_spent();
    let Reader { mut text, objects, .. } = Reader::run(bytes);
    text.truncate(text.floor_char_boundary(if wants_text { MAX_TEXT_BYTES } else { 0 }));
    budget.spend_text(text.len());
    let mut document = Document { text, links: html_links(bytes), ..Document::default() };
    objects.iter().for_each(|object| ole::add_object(object, &mut document, budget));
    document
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

fn code_page(number: i32) -> Option<&'static Encoding> {
    match number {
        932 => Some(encoding_rs::SHIFT_JIS),
        936 => Some(encoding_rs::GBK),
        949 => Some(encoding_rs::EUC_KR),
        950 => Some(encoding_rs::BIG5),
        10_000 => Some(encoding_rs::MACINTOSH),
        65_001 => Some(encoding_rs::UTF_8),
        _ => charset::named(&format!("windows-{number}")).or_else(|| charset::named(&format!("cp{number}"))),
    }
}

/// None for the charsets that leave it to the document's code page.
fn font_charset(number: i32) -> Option<&'static Encoding> {
    code_page(match number {
        77 => 10_000,
        128 => 932,
        129 => 949,
        134 => 936,
        136 => 950,
        161 => 1253,
        162 => 1254,
        163 => 1258,
        177 => 1255,
        178 => 1256,
        186 => 1257,
        204 => 1251,
        222 => 874,
        238 => 1250,
        _ => return None,
    })
}

/// What a group's characters are.
#[derive(Clone, Copy, Default, PartialEq)]
enum Destination {
    #[default]
    Text,
    Object,
    Unseen,
}

#[derive(Clone, Copy, Default)]
struct Group {
    destination: Destination,
    /// None for the default font.
    font: Option<i32>,
    /// How many characters follow a `\u`, for readers that do not know it. None for one.
    fallback_length: Option<i32>,
}

#[derive(Default)]
struct Reader {
    text: String,
    objects: Vec<Vec<u8>>,
    group: Group,
    outer: Vec<Group>,
    depth: usize,
    code_page: Option<&'static Encoding>,
    fonts: HashMap<i32, &'static Encoding>,
    default_font: i32,
    /// Bytes in the font's charset, where one character can take two.
    pending: Vec<u8>,
    /// The first half of a surrogate pair, and that of an object's byte.
    high_unit: Option<u16>,
    high_digit: Option<u8>,
    fallback_left: i32,
}

impl Reader {
    fn run(mut rest: &[u8]) -> Self {
        let mut reader = Self::default();
        while !rest.is_empty() {
            let length = reader.item(rest);
            rest = &rest[length.min(rest.len())..];
        }
        reader.push('\n');
        reader
    }

    /// Returns the length of the item that `rest` starts with.
    fn item(&mut self, rest: &[u8]) -> usize {
        let (byte, length) = match *rest {
            [b'\\', b'\'', high, low, ..] => (quoted_printable_decode_char(high, low), 4),
            [b'\\', literal @ (b'\\' | b'{' | b'}'), ..] => (Some(literal), 2),
            [b'\\', ..] => {
                let (word, number, length) = control(rest);
                if word == b"bin" {
                    let raw = super::numbers::clipped(rest, length, number.max(0) as usize);
                    if let Some(object) = self.object() {
                        object.extend_from_slice(raw);
                    }
                    return length + raw.len();
                }
                self.control(word, number);
                (None, length)
            }
            [brace @ (b'{' | b'}'), ..] => {
                self.brace(brace == b'{');
                (None, 1)
            }
            [b'\r' | b'\n', ..] | [] => (None, 1),
            [byte, ..] => (Some(byte), 1),
        };
        if let Some(byte) = byte {
            self.byte(byte);
        }
        length
    }

    fn object(&mut self) -> Option<&mut Vec<u8>> {
        self.objects.last_mut().filter(|_| self.group.destination == Destination::Object)
    }

    fn byte(&mut self, byte: u8) {
        match self.group.destination {
            Destination::Text if self.fallback_left > 0 => self.fallback_left -= 1,
            Destination::Text => self.pending.push(byte),
            Destination::Object => {
                let Some(digit) = char::from(byte).to_digit(16).map(|digit| digit as u8) else { return };
                match (self.high_digit.take(), self.objects.last_mut()) {
                    (Some(high), Some(object)) => object.push(high << 4 | digit),
                    _ => self.high_digit = Some(digit),
                }
            }
            Destination::Unseen => {}
        }
    }

    fn brace(&mut self, opens: bool) {
        self.decode_pending();
        self.fallback_left = 0;
        if opens {
            self.depth += 1;
            self.outer.extend((self.depth <= MAX_DEPTH).then_some(self.group));
        } else {
            if self.depth <= MAX_DEPTH {
                self.group = self.outer.pop().unwrap_or_default();
            }
            self.depth = self.depth.saturating_sub(1);
        }
    }

    fn control(&mut self, word: &[u8], number: i32) {
        match word {
            b"*" | b"fonttbl" | b"colortbl" | b"stylesheet" | b"info" | b"pict" => {
                self.group.destination = Destination::Unseen;
            }
            // A field's instruction holds its link.
            b"fldinst" => self.group.destination = self.outer.last().copied().unwrap_or_default().destination,
            b"shptxt" => self.group.destination = Destination::Text,
            b"objdata" => {
                self.group.destination = Destination::Object;
                self.high_digit = None;
                self.objects.pop_if(|last| last.is_empty());
                self.objects.push(Vec::new());
            }
            b"ansicpg" => self.code_page = code_page(number),
            b"deff" => self.default_font = number,
            b"f" | b"plain" => {
                self.decode_pending();
                self.group.font = (word == b"f").then_some(number);
            }
            b"fcharset" | b"cpg" if self.fonts.len() < MAX_FONTS => {
                let encoding = if word == b"cpg" { code_page(number) } else { font_charset(number) };
                self.fonts.extend(self.group.font.zip(encoding));
            }
            b"uc" => self.group.fallback_length = Some(number),
            _ if self.group.destination != Destination::Text => {}
            b"u" => self.unit(number as u16),
            b"emdash" | b"endash" | b"emspace" | b"enspace" | b"bullet" => self.push(' '),
            b"sect" | b"page" | b"column" => self.push('\n'),
            b"par" | b"line" | b"tab" | b"cell" | b"row" | b"~" | b"\n" | b"\r" | b"fldrslt" => self.push('\n'),
            _ => {}
        }
    }

    fn unit(&mut self, unit: u16) {
        self.fallback_left = self.group.fallback_length.unwrap_or(1);
        if (0xd800..0xdc00).contains(&unit) {
            self.high_unit = Some(unit);
            return;
        }
        for character in char::decode_utf16(self.high_unit.take().into_iter().chain([unit])) {
            self.push(character.unwrap_or(' '));
        }
    }

    fn push(&mut self, character: char) {
        self.decode_pending();
        self.text.push(character);
    }

    fn decode_pending(&mut self) {
        if !self.pending.is_empty() {
            let font = self.fonts.get(&self.group.font.unwrap_or(self.default_font)).copied();
            let encoding = font.or(self.code_page).unwrap_or(WINDOWS_1252);
            self.text.push_str(&encoding.decode_without_bom_handling(&self.pending).0);
            self.pending.clear();
        }
    }
}

/// The control word or symbol that `raw` starts with, its number, and its length.
fn control(raw: &[u8]) -> (&[u8], i32, usize) {
    let word_end = 1 + raw[1..].iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
    if word_end == 1 {
        return (&raw[1..raw.len().min(2)], 0, 2);
    }
    let sign_end = word_end + usize::from(raw.get(word_end) == Some(&b'-'));
    let end = sign_end + raw[sign_end..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let number = str::from_utf8(&raw[word_end..end]).ok().and_then(|digits| digits.parse().ok());
    (&raw[1..word_end], number.unwrap_or(0), end + usize::from(raw.get(end) == Some(&b' ')))
}
