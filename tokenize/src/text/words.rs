//! Splits text into words, in any script, and reads through the ways of chopping them up.

use super::fold::{Lookalike, is_unspaced, lookalike};
use super::hosts::split_last;
use super::{chunks, hosts};

const MAX_WORD_CHARS: usize = 30;
/// So many single letters in a row spell a word.
const MIN_SPELT_LETTERS: usize = 4;

pub(crate) trait Sink {
    fn word(&mut self, word: &str);
    /// Another reading of what was just given.
    fn variant(&mut self, word: &str);
    fn link(&mut self, link: &str);
    fn flag(&mut self, name: &'static str);
}

const SPACE: u8 = 1;
const LETTER: u8 = 2;
const DIGIT: u8 = 4;
const FOREIGN: u8 = 8;
const PUNCTUATION: u8 = 16;

static CLASSES: [u8; 256] = {
    let mut classes = [FOREIGN; 256];
    let mut byte = 0u8;
    while byte < 128 {
        classes[byte as usize] = match byte {
            0..=b' ' | 127 => SPACE,
            b'a'..=b'z' | b'A'..=b'Z' => LETTER,
            b'0'..=b'9' => DIGIT,
            _ => PUNCTUATION,
        };
        byte += 1;
    }
    classes
};

fn classes(text: &str) -> u8 {
    text.bytes().fold(0, |all, byte| all | CLASSES[usize::from(byte)])
}

fn is_punctuation(character: char) -> bool {
    character.is_ascii_punctuation()
}

/// `text` is folded and in lower case.
pub(crate) fn split(text: &str, sink: &mut impl Sink) {
    let foreign = if text.is_ascii() { 0 } else { text.bytes().filter(|byte| !byte.is_ascii()).count() };
    let mut splitter =
        Splitter { sink, among_latin: foreign * 2 < text.len(), spelt: String::new(), scratch: String::new() };
    let bytes = text.as_bytes();
    let mut last_end = 0;
    chunks::for_each(bytes, |range, letters| {
        let gap = std::mem::replace(&mut last_end, range.end)..range.start;
        // Nearly all are a plain word, with at most one mark after it.
        let is_plain = (2..=MAX_WORD_CHARS).contains(&letters)
            && (letters == range.len() || letters + 1 == range.len() && bytes[range.end - 1].is_ascii_punctuation());
        match is_plain && splitter.spelt.is_empty() {
            true => splitter.sink.word(&text[range.start..range.start + letters]),
            false => splitter.chunk(&bytes[gap], &text[range]),
        }
    });
    splitter.go_on_spelling("");
}

fn is_one_letter(chunk: &str) -> bool {
    match chunk.as_bytes() {
        [byte] => byte.is_ascii_alphabetic(),
        [0xc3..=0xdf, _] => chunk.starts_with(char::is_alphabetic),
        _ => false,
    }
}

struct Splitter<'a, S> {
    sink: &'a mut S,
    among_latin: bool,
    /// The single letters just read.
    spelt: String,
    scratch: String,
}

impl<S: Sink> Splitter<'_, S> {
    /// `gap` is the blanks before it.
    #[inline(never)]
    fn chunk(&mut self, gap: &[u8], chunk: &str) {
        // More than one blank, or than one line end, ends a word that is being spelt out.
        if !self.spelt.is_empty() && gap.iter().rev().skip(1).any(|byte| *byte != b'\r') {
            self.go_on_spelling("");
        }
        if !self.spelt.is_empty() {
            self.go_on_spelling(chunk);
        } else if is_one_letter(chunk) {
            self.spelt.push_str(chunk);
        }
        match classes(chunk) {
            LETTER if chunk.len() <= MAX_WORD_CHARS => self.sink.word(chunk),
            seen if seen & PUNCTUATION == 0 => self.word(chunk),
            _ => self.punctuated(chunk),
        }
    }

    fn go_on_spelling(&mut self, chunk: &str) {
        if self.spelt.len() <= 2 * MAX_WORD_CHARS {
            let letter = chunk.trim_end_matches(is_punctuation);
            if is_one_letter(letter) {
                self.spelt.push_str(letter);
                return;
            }
            if self.spelt.chars().count() >= MIN_SPELT_LETTERS {
                self.sink.variant(&self.spelt);
                self.sink.flag("spelt-out");
            }
        }
        self.spelt.clear();
    }

    /// It has no punctuation.
    fn word(&mut self, word: &str) {
        let seen = classes(word);
        if seen & FOREIGN != 0 {
            return self.foreign(word);
        }
        if word.len() > MAX_WORD_CHARS {
            return self.sink.flag("long-word");
        }
        self.sink.word(word);
        if seen == LETTER | DIGIT {
            self.read_as_letters(word);
        }
    }

    fn foreign(&mut self, mut rest: &str) {
        while let Some(first) = rest.chars().next() {
            let unspaced = is_unspaced(first);
            let (run, after) = rest.split_at(rest.find(|other| is_unspaced(other) != unspaced).unwrap_or(rest.len()));
            rest = after;
            if unspaced {
                self.unspaced(run, first);
            } else if run.chars().count() > MAX_WORD_CHARS {
                self.sink.flag("long-word");
            } else {
                match (!run.is_ascii()).then(|| lookalike(run, self.among_latin)).flatten() {
                    Some(Lookalike::MixedScripts(plain)) => {
                        self.sink.word(&plain);
                        self.sink.flag("mixed-scripts");
                    }
                    Some(Lookalike::Variant(plain)) => {
                        self.sink.word(run);
                        self.sink.variant(&plain);
                    }
                    None => self.sink.word(run),
                }
            }
        }
    }

    /// With no spaces to go by, every window of about a word's length is a word, and a short phrase is one too.
    fn unspaced(&mut self, run: &str, first: char) {
        let width = if first < '\u{3000}' { 4 } else { 2 };
        let starts = || run.char_indices().map(|(at, _)| at).chain([run.len()]);
        starts().zip(starts().skip(width)).for_each(|(start, end)| self.sink.word(&run[start..end]));
        match run.chars().count() {
            length if length < width => self.sink.word(run),
            length if length > width && length <= MAX_WORD_CHARS => self.sink.variant(run),
            _ => {}
        }
    }

    /// Reads digits and symbols as the letters that they stand in for.
    fn read_as_letters(&mut self, word: &str) {
        if !(4..=16).contains(&word.len()) {
            return;
        }
        let letters = word.bytes().filter(u8::is_ascii_alphabetic).count();
        if letters * 2 < word.len() {
            return;
        }
        for one_as in ['i', 'l'] {
            self.scratch.clear();
            for character in word.chars() {
                self.scratch.push(match character {
                    'a'..='z' => character,
                    '0' => 'o',
                    '1' | '!' | '|' => one_as,
                    '3' => 'e',
                    '4' | '@' => 'a',
                    '5' | '$' => 's',
                    '7' => 't',
                    _ => return,
                });
            }
            self.sink.variant(&self.scratch);
        }
    }

    fn punctuated(&mut self, chunk: &str) {
        let bytes = chunk.as_bytes();
        let is_mark = |byte: &&u8| CLASSES[usize::from(**byte)] == PUNCTUATION;
        let start = bytes.iter().take_while(is_mark).count();
        let core = &chunk[start..bytes.len() - bytes[start..].iter().rev().take_while(is_mark).count()];
        let seen = classes(core);
        if chunk.ends_with("!!") || chunk.starts_with("$$") {
            self.sink.variant(if chunk.ends_with('!') { "!!" } else { "$$" });
        }
        if core.starts_with(|first: char| first.is_ascii_digit()) && seen & !(DIGIT | PUNCTUATION) == 0 {
            return self.number(chunk, core);
        }
        if core.is_empty() {
        } else if seen & PUNCTUATION == 0 {
            self.word(core);
        } else {
            self.compound(core);
        }
    }

    /// Amounts and telephone numbers differ from one message to the next, so their shape is a word too.
    fn number(&mut self, chunk: &str, core: &str) {
        if core.len() > MAX_WORD_CHARS {
            return self.sink.flag("long-word");
        }
        self.sink.word(core);
        self.scratch.clear();
        self.scratch.extend(chunk.contains('$').then_some('$'));
        self.scratch.extend(core.chars().map(|character| if character.is_ascii_digit() { '#' } else { character }));
        self.scratch.extend(chunk.contains('%').then_some('%'));
        self.sink.variant(&self.scratch);
    }

    /// It has punctuation inside.
    fn compound(&mut self, mut core: &str) {
        while let Some(link) = find_link(core) {
            self.pieces(&core[..link.start]);
            self.sink.link(&core[link.clone()]);
            core = &core[link.end..];
        }
        if let Some((_, domain)) = split_last(core, b'@').filter(|(_, domain)| domain.contains('.') && core.len() < 100)
        {
            self.sink.variant(core);
            self.sink.variant(&core[core.len() - domain.len() - 1..]);
        } else if hosts::is_bare_host(core) {
            self.sink.link(core);
        } else {
            self.rejoin(core);
        }
        self.pieces(core);
    }

    /// `e-mail`, `don't` and `m.o.n.e.y` are also read without their punctuation, and `ca$h` with it as a letter.
    fn rejoin(&mut self, core: &str) {
        if core.len() > 4 * MAX_WORD_CHARS {
            return;
        }
        self.read_as_letters(core);
        self.scratch.clear();
        self.scratch.extend(core.chars().filter(|character| !is_punctuation(*character)));
        let letters = self.scratch.chars().count();
        if (2..=20).contains(&letters) && classes(&self.scratch) & DIGIT == 0 {
            self.sink.variant(&self.scratch);
            if letters >= 5 && core.split(is_punctuation).filter(|piece| !piece.is_empty()).count() * 2 > letters + 1 {
                self.sink.flag("chopped");
            }
        }
    }

    fn pieces(&mut self, text: &str) {
        let mut start = 0;
        let marks = text.bytes().enumerate().filter(|(_, byte)| CLASSES[usize::from(*byte)] == PUNCTUATION);
        for end in marks.map(|(at, _)| at).chain([text.len()]) {
            if end > start {
                self.word(&text[start..end]);
            }
            start = end + 1;
        }
    }
}

/// The first link with a scheme, or with `www.`.
fn find_link(text: &str) -> Option<std::ops::Range<usize>> {
    let bytes = text.as_bytes();
    let start = memchr::memchr2_iter(b':', b'.', bytes).find_map(|at| match &bytes[at..] {
        [b':', b'/', b'/', ..] => {
            ["https", "http", "ftp", "file", "smb"].iter().find(|s| text[..at].ends_with(**s)).map(|s| at - s.len())
        }
        [b'.', ..] if text[..at].ends_with("www") => Some(at - 3),
        _ => None,
    })?;
    let ends = |character: char| matches!(character, '"' | '<' | '>' | ')' | ']') || is_unspaced(character);
    let length = text[start..].find(ends).unwrap_or(text.len() - start);
    Some(start..start + length)
}
