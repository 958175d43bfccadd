//! Runs a page's operators for their text. Writers place words, syllables or single letters, and seldom write a space,
//! so a word ends where the next glyph is drawn further off than the last one's width explains.

use std::collections::HashMap;

use super::font::Font;
use super::syntax::{Item, items};
use super::value::unescaped;
use crate::attachments::budget::MAX_TEXT_BYTES;

/// As shares of the font's size: the gap that is a space, and the moves back and aside that start another line.
const MIN_SPACE: f32 = 0.15;
const MAX_OVERLAP: f32 = 1.0;
const MAX_RISE: f32 = 0.5;
const MAX_SAVED_STATES: usize = 64;

pub(super) type Fonts<'a> = HashMap<&'a [u8], &'a Font>;

#[derive(Clone, Copy)]
struct Matrix([f32; 6]);

impl Matrix {
    const IDENTITY: Self = Self([1.0, 0.0, 0.0, 1.0, 0.0, 0.0]);

    fn then(self, Self([p, q, r, s, x, y]): Self) -> Self {
        let Self([a, b, c, d, e, f]) = self;
        Self([a * p + b * r, a * q + b * s, c * p + d * r, c * q + d * s, e * p + f * r + x, e * q + f * s + y])
    }

    fn moved(self, x: f32, y: f32) -> Self {
        Self([1.0, 0.0, 0.0, 1.0, x, y]).then(self)
    }
}

/// What `q` saves.
#[derive(Clone, Copy)]
struct State<'a> {
    transform: Matrix,
    font: &'a Font,
    size: f32,
    letter_spacing: f32,
    word_spacing: f32,
    stretch: f32,
    leading: f32,
}

struct Pen<'a> {
    state: State<'a>,
    line: Matrix,
    place: Matrix,
    /// Where on the page the last glyph ended.
    end: Option<[f32; 2]>,
    text: &'a mut String,
}

impl Pen<'_> {
    fn start_line(&mut self, line: Matrix) {
        self.line = line;
        self.place = line;
    }

    fn next_line(&mut self) {
        self.start_line(self.line.moved(0.0, -self.state.leading));
    }

    fn advance(&mut self, distance: f32) {
        self.place = self.place.moved(distance * self.state.stretch, 0.0);
    }

    fn draw(&mut self, codes: &[u8]) {
        let State { transform, font, size, letter_spacing, word_spacing, .. } = self.state;
        let Matrix([across, up, _, _, x, y]) = self.place.then(transform);
        if let Some([end_x, end_y]) = self.end.filter(|_| !codes.is_empty()) {
            let unit = size * (across * across + up * up);
            let gap = ((x - end_x) * across + (y - end_y) * up) / unit;
            let rise = ((y - end_y) * across - (x - end_x) * up) / unit;
            // A size of zero leaves no number, and so no word either.
            if !(gap > -MAX_OVERLAP && rise.abs() < MAX_RISE) {
                self.text.push('\n');
            } else if gap >= MIN_SPACE {
                self.text.push(' ');
            }
        }
        // Ghostscript ends a word by the spacing between two letters.
        let parts_words = codes.len() == 2 * font.code_bytes && letter_spacing >= MIN_SPACE * size.abs();
        for (index, code) in codes.chunks(font.code_bytes).enumerate() {
            self.text.extend((parts_words && index == 1).then_some(' '));
            font.push_meaning(code, self.text);
            self.advance(font.width(code) * size + letter_spacing + if code == b" " { word_spacing } else { 0.0 });
        }
        if !codes.is_empty() {
            let Matrix([.., x, y]) = self.place.then(transform);
            self.end = Some([x, y]);
        }
    }
}

pub(super) fn show(page: &[u8], fonts: &Fonts, text: &mut String) {
    let unknown_font = Font::default();
    let transform = Matrix::IDENTITY;
    let state = State {
        transform,
        font: &unknown_font,
        size: 1.0,
        letter_spacing: 0.0,
        word_spacing: 0.0,
        stretch: 1.0,
        leading: 0.0,
    };
    let mut pen = Pen { state, line: transform, place: transform, end: None, text };
    let mut saved = Vec::new();
    let mut numbers = [0.0; 6];
    let mut name = &[][..];
    let mut codes = Vec::new();
    let mut in_list = false;
    for item in items(page) {
        let [.., x, last] = numbers;
        match item {
            _ if pen.text.len() > MAX_TEXT_BYTES => break,
            Item::Name(given) => name = given,
            Item::Number(kerning) if in_list => pen.advance(-kerning / 1000.0 * pen.state.size),
            Item::Number(given) => numbers = [numbers[1], numbers[2], numbers[3], x, last, given],
            Item::Text(given) if in_list => pen.draw(&given),
            Item::Text(given) => codes = given,
            Item::Operator(bracket @ (b"[" | b"]")) => in_list = bracket == b"[",
            Item::Operator(b"Tj") => pen.draw(&std::mem::take(&mut codes)),
            Item::Operator(b"'" | b"\"") => {
                pen.next_line();
                pen.draw(&std::mem::take(&mut codes));
            }
            Item::Operator(b"BT") => {
                in_list = false;
                pen.start_line(Matrix::IDENTITY);
            }
            Item::Operator(b"Tm") => pen.start_line(Matrix(numbers)),
            Item::Operator(b"Td") => pen.start_line(pen.line.moved(x, last)),
            Item::Operator(b"TD") => {
                pen.state.leading = -last;
                pen.start_line(pen.line.moved(x, last));
            }
            Item::Operator(b"T*") => pen.next_line(),
            Item::Operator(b"Tf") => {
                pen.state.font = fonts.get(&*unescaped(name)).copied().unwrap_or(&unknown_font);
                pen.state.size = last;
            }
            Item::Operator(b"Tc") => pen.state.letter_spacing = last,
            Item::Operator(b"Tw") => pen.state.word_spacing = last,
            Item::Operator(b"Tz") => pen.state.stretch = last / 100.0,
            Item::Operator(b"TL") => pen.state.leading = last,
            Item::Operator(b"cm") => pen.state.transform = Matrix(numbers).then(pen.state.transform),
            Item::Operator(b"q") if saved.len() < MAX_SAVED_STATES => saved.push(pen.state),
            Item::Operator(b"Q") => pen.state = saved.pop().unwrap_or(pen.state),
            Item::Operator(_) => {}
        }
    }
    pen.text.push('\n');
}
