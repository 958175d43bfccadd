//! The text and links of a PDF.
//!
//! It scans for objects and never follows the cross-reference table or recurses. So damaged files are read, and hostile
//! ones take bounded time and memory.

mod syntax;

use std::collections::HashMap;

use flate2::read::ZlibDecoder;
use memchr::memmem;

use self::syntax::{Item, items};
use super::budget::Budget;
use super::document::Document;

const MAX_OBJECTS: usize = 20_000;
const MAX_DICTIONARY_BYTES: usize = 16 << 10;
/// In all of a file's fonts together.
const MAX_CHARACTERS: usize = 200_000;
/// A gap in a line, in thousandths of the font's size, that stands for a space.
const MIN_SPACE: f32 = 150.0;

struct Object {
    number: u32,
    dictionary: Vec<u8>,
    stream: Vec<u8>,
}

/// What a font's codes mean.
#[derive(Default)]
struct Font {
    code_bytes: usize,
    characters: HashMap<u32, String>,
}

fn has(bytes: &[u8], word: &str) -> bool {
    memmem::find(bytes, word.as_bytes()).is_some()
}

pub(super) fn read(bytes: &[u8], budget: &mut Budget) -> Document {
    let mut document = Document::default();
    if has(bytes, "/Encrypt") {
        document.flags.push("pdf-encrypted");
        return document;
    }
    let objects = objects(bytes, budget);
    // Each `/NAME NUMBER 0 R`, with the object that it is in.
    let mut references = Vec::new();
    for object in &objects {
        let items: Vec<_> = items(&object.dictionary).collect();
        for at in 0..items.len() {
            match &items[at..] {
                [Item::Name(name), Item::Number(target), _, Item::Operator(b"R"), ..] => {
                    references.push((object.number, *name, *target as u32));
                }
                [Item::Name(b"URI"), Item::Text(link), ..] => document.links.push(link.clone()),
                [Item::Name(b"JavaScript" | b"Launch" | b"EmbeddedFile"), ..] => document.flags.push("pdf-active"),
                _ => {}
            }
        }
    }

    let mut characters_left = MAX_CHARACTERS;
    let (maps, pages): (Vec<_>, Vec<_>) = objects.iter().partition(|object| has(&object.stream, "begincmap"));
    let maps: HashMap<_, _> =
        maps.iter().map(|map| (map.number, Font::parse(&map.stream, &mut characters_left))).collect();
    let to_unicode = references.iter().filter(|(_, name, _)| *name == b"ToUnicode");
    let fonts: HashMap<_, _> = to_unicode.filter_map(|(font, _, map)| Some((*font, maps.get(map)?))).collect();
    // A name belongs to one page. Where pages differ, the first is used.
    let named = references.iter().rev().filter_map(|(_, name, target)| Some((*name, *fonts.get(target)?))).collect();
    pages.iter().filter(|page| has(&page.stream, "BT")).for_each(|page| show(&page.stream, &named, &mut document.text));
    document
}

fn objects(bytes: &[u8], budget: &mut Budget) -> Vec<Object> {
    let mut objects = Vec::new();
    let mut start = 0;
    for end in memmem::find_iter(bytes, b"endobj") {
        let raw = &bytes[std::mem::replace(&mut start, end + 6)..end];
        if objects.len() >= MAX_OBJECTS || budget.is_spent() {
            break;
        }
        let Some(at) = memmem::find(raw, b"obj") else { continue };
        let number = raw[..at].rsplit(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).nth(1);
        let number = number.and_then(|word| str::from_utf8(word).ok()?.parse().ok()).unwrap_or(0);
        let (dictionary, packed) = match memmem::find(&raw[at..], b"stream") {
            Some(length) => (&raw[at..at + length], raw[at + length + 6..].trim_ascii_start()),
            None => (&raw[at..], &[][..]),
        };
        let dictionary = &dictionary[..dictionary.len().min(MAX_DICTIONARY_BYTES)];
        let stream = stream(dictionary, packed, budget);
        budget.spend(dictionary.len());
        if has(dictionary, "/ObjStm") {
            let objects_left = MAX_OBJECTS - objects.len();
            objects.extend(inner_objects(dictionary, &stream).take(objects_left));
        } else {
            objects.push(Object { number, dictionary: dictionary.to_vec(), stream });
        }
    }
    objects
}

/// Pictures, font programs and the like are left packed.
fn stream(dictionary: &[u8], packed: &[u8], budget: &mut Budget) -> Vec<u8> {
    let is_data = has(dictionary, "/Subtype") && !has(dictionary, "/Form") || has(dictionary, "/Length1");
    if packed.is_empty() || is_data || has(dictionary, "/XRef") {
        return Vec::new();
    }
    let decoded = has(dictionary, "/ASCII85Decode").then(|| syntax::ascii85(packed));
    let packed = decoded.as_deref().unwrap_or(packed);
    if has(dictionary, "/FlateDecode") { budget.unpack(ZlibDecoder::new(packed)) } else { budget.unpack(packed) }
}

/// An object stream starts with each object's number and offset.
fn inner_objects<'a>(dictionary: &[u8], stream: &'a [u8]) -> impl Iterator<Item = Object> + use<'a> {
    let first = items(dictionary).skip_while(|item| *item != Item::Name(b"First")).find_map(|item| item.number());
    let (head, body) = stream.split_at_checked(first.unwrap_or(0.0) as usize).unwrap_or_default();
    let numbers: Vec<_> = items(head).map_while(|item| Some(item.number()? as usize)).collect();
    let mut done = 0;
    (0..numbers.len() / 2).map_while(move |index| {
        let start = numbers[2 * index + 1];
        let end = numbers.get(2 * index + 3).copied().unwrap_or(body.len());
        let dictionary = body.get(start.max(std::mem::replace(&mut done, end))..end)?.to_vec();
        Some(Object { number: numbers[2 * index] as u32, dictionary, stream: Vec::new() })
    })
}

fn code(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0, |code, byte| code << 8 | u32::from(*byte))
}

/// At most a ligature's worth of UTF-16, with `step` added to its end.
fn utf16(bytes: &[u8], step: u32) -> String {
    let mut units: Vec<_> = bytes.chunks(2).take(3).map(|unit| code(unit) as u16).collect();
    units.last_mut().into_iter().for_each(|last| *last = last.wrapping_add(step as u16));
    String::from_utf16_lossy(&units)
}

impl Font {
    /// Reads a ToUnicode map.
    fn parse(map: &[u8], characters_left: &mut usize) -> Self {
        let mut font = Self { code_bytes: 1, ..Self::default() };
        let mut ranges = None;
        let mut in_list = false;
        let mut operands: Vec<Vec<u8>> = Vec::new();
        for item in items(map) {
            match (item, ranges, &operands[..]) {
                (Item::Operator(b"["), ..) => in_list = true,
                (Item::Operator(word), ..) => {
                    ranges = if word == b"]" { ranges } else { word.strip_prefix(b"beginbf").map(|k| k == b"range") };
                    operands = Vec::new();
                    in_list = false;
                }
                (Item::Text(meaning), Some(false), [first]) => {
                    font.define(first, [0, 0], |_| utf16(&meaning, 0), characters_left);
                    operands.clear();
                }
                (Item::Text(meaning), Some(true), [first, _, listed @ ..]) if in_list => {
                    font.define(first, [listed.len() as u32; 2], |_| utf16(&meaning, 0), characters_left);
                    operands.push(Vec::new());
                }
                (Item::Text(meaning), Some(true), [first, last]) => {
                    let steps = code(last).saturating_sub(code(first)).min(0xffff);
                    font.define(first, [0, steps], |step| utf16(&meaning, step), characters_left);
                    operands.clear();
                }
                (Item::Text(operand), Some(_), _) => operands.push(operand),
                _ => {}
            }
        }
        font
    }

    fn meaning(&self, bytes: &[u8]) -> Option<&str> {
        self.characters.get(&code(bytes)).map(String::as_str)
    }

    fn define(
        &mut self,
        first: &[u8],
        [from, to]: [u32; 2],
        meaning: impl Fn(u32) -> String,
        characters_left: &mut usize,
    ) {
        self.code_bytes = first.len().clamp(1, 4);
        for step in (from..=to).take(*characters_left) {
            self.characters.insert(code(&first[..first.len().min(4)]).wrapping_add(step), meaning(step));
            *characters_left -= 1;
        }
    }
}

/// Runs a page's operators for their text.
fn show(page: &[u8], fonts: &HashMap<&[u8], &Font>, text: &mut String) {
    let mut font = None;
    let mut name = &[][..];
    let mut in_list = false;
    // The last number, which before a move is its height.
    let mut number = 0.0;
    // The line's height.
    let mut height = 0.0;
    // The length of the last run.
    let mut glyphs = 0;
    for item in items(page) {
        match item {
            Item::Name(given) => name = given,
            Item::Number(gap) if in_list && -gap >= MIN_SPACE => text.push(' '),
            Item::Number(given) => number = given,
            Item::Operator(bracket @ (b"[" | b"]")) => in_list = bracket == b"[",
            Item::Operator(b"Tf") => font = fonts.get(name).copied(),
            Item::Operator(b"T*" | b"'" | b"\"") => text.push('\n'),
            Item::Operator(operator @ (b"Td" | b"TD" | b"Tm")) => {
                let from = if operator == b"Tm" { std::mem::replace(&mut height, number) } else { 0.0 };
                // Some writers place each letter by itself.
                if std::mem::take(&mut glyphs) > 1 || number != from {
                    text.push('\n');
                }
            }
            Item::Operator(_) => {}
            Item::Text(codes) => {
                let width = font.map_or(1, |font| font.code_bytes);
                glyphs += codes.len() / width;
                match font {
                    Some(font) => text.extend(codes.chunks(width).filter_map(|one| font.meaning(one))),
                    None => text.push_str(&encoding_rs::WINDOWS_1252.decode_without_bom_handling(&codes).0),
                }
            }
        }
    }
    text.push('\n');
}
