//! What a font's codes mean, and how wide each one is.

use std::collections::HashMap;

use encoding_rs::{Encoding, MACINTOSH, WINDOWS_1252};

use super::objects::Objects;
use super::syntax::{Item, items};
use super::value::Value;
use crate::attachments::budget::Budget;

/// The widths of the printable ASCII characters in the fonts that a file need not describe, in thousandths of their size.
#[rustfmt::skip]
const HELVETICA: [u16; 95] = [
    278, 278, 355, 556, 556, 889, 667, 191, 333, 333, 389, 584, 278, 333, 278, 278, 556, 556, 556, 556, 556, 556, 556, 556,
    556, 556, 278, 278, 584, 584, 584, 556, 1015, 667, 667, 722, 722, 667, 611, 778, 722, 278, 500, 667, 556, 833, 722, 778,
    667, 778, 722, 667, 611, 722, 667, 944, 667, 667, 611, 278, 278, 278, 469, 556, 333, 556, 556, 500, 556, 556, 278, 556,
    556, 222, 222, 500, 222, 833, 556, 556, 556, 556, 333, 500, 278, 556, 500, 722, 500, 500, 500, 334, 260, 334, 584,
];
#[rustfmt::skip]
const TIMES: [u16; 95] = [
    250, 333, 408, 500, 500, 833, 778, 180, 333, 333, 500, 564, 250, 333, 250, 278, 500, 500, 500, 500, 500, 500, 500, 500,
    500, 500, 278, 278, 564, 564, 564, 444, 921, 722, 667, 667, 722, 611, 556, 722, 722, 333, 389, 722, 611, 889, 722, 722,
    556, 722, 667, 556, 611, 722, 722, 944, 722, 722, 611, 333, 278, 333, 469, 500, 333, 444, 500, 444, 500, 444, 333, 500,
    500, 278, 278, 500, 278, 778, 500, 500, 500, 500, 333, 389, 278, 500, 500, 722, 500, 500, 444, 480, 200, 480, 541,
];
/// About how much wider their bold faces are.
const BOLD: f32 = 1.08;

pub(super) struct Font {
    pub(super) code_bytes: usize,
    characters: HashMap<u32, String>,
    /// For the codes of one byte that have no character of their own.
    encoding: &'static Encoding,
    widths: HashMap<u32, f32>,
    default_width: f32,
}

impl Default for Font {
    fn default() -> Self {
        Self {
            code_bytes: 1,
            characters: HashMap::new(),
            encoding: WINDOWS_1252,
            widths: HashMap::new(),
            default_width: 600.0,
        }
    }
}

pub(super) fn code(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0, |code, byte| code << 8 | u32::from(*byte))
}

/// At most a ligature's worth of UTF-16, with `step` added to its end.
fn utf16(bytes: &[u8], step: u32) -> String {
    let mut units: Vec<_> = bytes.chunks(2).take(3).map(|unit| code(unit) as u16).collect();
    if let Some(last) = units.last_mut() {
        *last = last.wrapping_add(step as u16);
    }
    String::from_utf16_lossy(&units)
}

/// What a glyph's name says that it is.
fn named_glyph(name: &[u8]) -> Option<String> {
    const DIGITS: [&str; 10] = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"];
    let name = str::from_utf8(name).ok()?.split('.').next()?;
    let by_number = |digits| char::from_u32(u32::from_str_radix(digits, 16).ok()?).map(String::from);
    match name {
        "space" => Some(" ".into()),
        "period" => Some(".".into()),
        "slash" => Some("/".into()),
        "colon" => Some(":".into()),
        "hyphen" => Some("-".into()),
        "ff" | "fi" | "fl" | "ffi" | "ffl" | "f_f" | "f_i" | "f_l" => Some(name.replace('_', "")),
        _ if name.len() == 1 => Some(name.into()),
        _ => name
            .strip_prefix("uni")
            .and_then(by_number)
            .or(DIGITS.iter().position(|digit| *digit == name).map(|n| n.to_string())),
    }
}

impl Font {
    pub(super) fn read(
        dictionary: &Value,
        objects: &Objects,
        characters_left: &mut usize,
        budget: &mut Budget,
    ) -> Self {
        let mut font = Self::default();
        let encoding = objects.get(dictionary, "Encoding");
        if encoding.is("MacRomanEncoding") || encoding.get("BaseEncoding").is("MacRomanEncoding") {
            font.encoding = MACINTOSH;
        }
        font.read_differences(objects.get(encoding, "Differences").array(), characters_left);
        if let Some(map) = objects.object(dictionary.get("ToUnicode")) {
            font.read_unicode_map(&objects.text(map, budget), characters_left);
        }
        match objects.get(dictionary, "DescendantFonts").array().first() {
            Some(descendant) => {
                font.code_bytes = if font.characters.is_empty() || encoding.name().starts_with(b"Identity") {
                    2
                } else {
                    font.code_bytes
                };
                font.read_composite_widths(objects.resolve(descendant), objects, characters_left);
            }
            None => {
                font.code_bytes = 1;
                font.read_simple_widths(dictionary, objects, characters_left);
            }
        }
        font
    }

    pub(super) fn push_meaning(&self, bytes: &[u8], text: &mut String) {
        match (self.characters.get(&code(bytes)), bytes) {
            (Some(meaning), _) => text.push_str(meaning),
            (None, &[byte]) if byte.is_ascii() => text.push(byte.into()),
            (None, [_]) => text.push_str(&self.encoding.decode_without_bom_handling(bytes).0),
            (None, _) => {}
        }
    }

    /// As a share of the font's size.
    pub(super) fn width(&self, bytes: &[u8]) -> f32 {
        self.widths.get(&code(bytes)).copied().unwrap_or(self.default_width) / 1000.0
    }

    fn set_widths(&mut self, first: usize, widths: impl Iterator<Item = f32>, characters_left: &mut usize) {
        for (step, width) in widths.take(*characters_left).enumerate() {
            self.widths.insert(first.wrapping_add(step) as u32, width);
            *characters_left -= 1;
        }
    }

    fn read_simple_widths(&mut self, dictionary: &Value, objects: &Objects, characters_left: &mut usize) {
        let name = String::from_utf8_lossy(objects.get(dictionary, "BaseFont").name());
        let listed = objects.get(dictionary, "Widths").array();
        if !listed.is_empty() {
            // A font that is drawn by the file itself has its own units.
            let scale = objects.get(dictionary, "FontMatrix").array().first().and_then(Value::number).unwrap_or(0.001);
            let widths = listed.iter().map(|width| 1000.0 * scale * objects.resolve(width).number().unwrap_or(0.0));
            self.set_widths(objects.get(dictionary, "FirstChar").count().unwrap_or(0), widths, characters_left);
        } else if !name.contains("Courier") {
            let scale = if name.contains("Bold") { BOLD } else { 1.0 };
            let widths = if name.contains("Times") { TIMES } else { HELVETICA };
            self.set_widths(b' '.into(), widths.into_iter().map(|width| scale * f32::from(width)), characters_left);
        }
    }

    /// Each entry is a code and a list of widths, or two codes and the width of all between them.
    fn read_composite_widths(&mut self, descendant: &Value, objects: &Objects, characters_left: &mut usize) {
        self.default_width = objects.get(descendant, "DW").number().unwrap_or(1000.0);
        let mut entries = objects.get(descendant, "W").array().iter().map(|entry| objects.resolve(entry));
        while let (true, Some(first), Some(second)) =
            (*characters_left > 0, entries.next().and_then(Value::count), entries.next())
        {
            match second.count() {
                None => self.set_widths(first, second.array().iter().filter_map(Value::number), characters_left),
                Some(last) => {
                    let width = entries.next().and_then(Value::number).unwrap_or(self.default_width);
                    self.set_widths(first, (first..=last).take(1 << 12).map(|_| width), characters_left);
                }
            }
        }
    }

    fn read_differences(&mut self, differences: &[Value], characters_left: &mut usize) {
        let mut next = 0u32;
        for entry in differences.iter().take(*characters_left) {
            *characters_left -= 1;
            self.characters.extend(named_glyph(entry.name()).map(|meaning| (next, meaning)));
            next = entry.count().map_or(next.wrapping_add(1), |code| code as u32);
        }
    }

    fn read_unicode_map(&mut self, map: &[u8], characters_left: &mut usize) {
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
                    self.define(first, [0, 0], |_| utf16(&meaning, 0), characters_left);
                    operands.clear();
                }
                (Item::Text(meaning), Some(true), [first, _, listed @ ..]) if in_list => {
                    self.define(first, [listed.len() as u32; 2], |_| utf16(&meaning, 0), characters_left);
                    operands.push(Vec::new());
                }
                (Item::Text(meaning), Some(true), [first, last]) => {
                    let steps = code(last).saturating_sub(code(first)).min(0xffff);
                    self.define(first, [0, steps], |step| utf16(&meaning, step), characters_left);
                    operands.clear();
                }
                (Item::Text(operand), Some(_), _) => operands.push(operand),
                _ => {}
            }
        }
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
