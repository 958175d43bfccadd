//! Text as words and pairs, or as tokens of one kind.

use std::borrow::Cow;

use super::links;
use super::reading::Reading;
use crate::mime::quoted;
use crate::text::words::{self, Sink};
use crate::text::{defanged, fingerprint, fold};
use crate::tokens::{Collector, Grams, Kind};

const SCRIPT: Kind = Kind::markup("script");

impl Sink for Reading {
    #[inline(always)]
    fn word(&mut self, word: &str) {
        let pair = self.collector.word(word.as_bytes());
        self.fingerprinter.word(word.as_bytes(), pair);
        self.echo.word(word.as_bytes());
        self.words += 1;
    }

    fn variant(&mut self, word: &str) {
        self.collector.variant(word.as_bytes());
    }

    fn link(&mut self, link: &str) {
        links::read(link, self);
    }

    fn flag(&mut self, name: &'static str) {
        self.collector.flag(name);
    }
}

/// Takes a limited number of words as tokens of one kind.
struct Marked<'a> {
    collector: &'a mut Collector,
    kind: Kind<'a>,
    words_left: usize,
}

impl Sink for Marked<'_> {
    fn word(&mut self, word: &str) {
        if let Some(words_left) = self.words_left.checked_sub(1) {
            self.words_left = words_left;
            self.collector.token(self.kind, word.as_bytes());
        }
    }

    fn variant(&mut self, word: &str) {
        self.word(word);
    }

    fn link(&mut self, link: &str) {
        self.word(&link[..link.floor_char_boundary(60)]);
    }

    fn flag(&mut self, _: &'static str) {}
}

/// Reads up to `most` words as tokens of `kind`.
pub(super) fn read_marked(text: &str, kind: Kind, most: usize, collector: &mut Collector) {
    let text = text.trim_start();
    let text = &text[..text.floor_char_boundary(most * 40)];
    let mut text = if text.is_ascii() { text.to_owned() } else { fold::fold(text).text };
    text.make_ascii_lowercase();
    words::split(&text, &mut Marked { collector, kind, words_left: most });
}

/// Reads each word as another reading of some text that is read too.
pub(super) fn read_variants(words: &str, collector: &mut Collector) {
    let words = if words.is_ascii() { words.to_ascii_lowercase() } else { fold::fold(words).text.to_ascii_lowercase() };
    words.split_ascii_whitespace().for_each(|word| _ = collector.variant(word.as_bytes()));
}

/// Reads text that a person would see.
pub(super) fn read(text: Cow<str>, reading: &mut Reading) {
    if text.is_empty() {
        return;
    }
    reading.inspect(|inspection| inspection.text(&text));
    let text = quoted::without_noise(text);
    let mut text = if text.is_ascii() {
        text.into_owned()
    } else {
        let folded = fold::fold(&text);
        if folded.text != text {
            reading.inspect(|inspection| inspection.folded_text(&folded.text));
        }
        folded.scripts.iter().for_each(|script| _ = reading.collector.token(SCRIPT, script.full_name().as_bytes()));
        if folded.split_words {
            reading.collector.flag("invisible-in-word");
        }
        folded.text
    };
    reading.collector.grams(Grams::Text, &text);
    reading.tone.add(&text);
    links::read_encoded_in(&text, reading);
    text.make_ascii_lowercase();
    links::read_telephone_numbers(&text, &mut reading.collector);
    let text = defanged::restored(&text);
    if matches!(text, Cow::Owned(_)) {
        reading.collector.flag("link-defanged");
    }
    let (own, rest) = text.split_at(fingerprint::own_length(&text));
    if own.trim_ascii_start().starts_with('>') {
        reading.collector.end_of_own_text();
    }
    reading.fingerprinter.begin_text();
    words::split(own, reading);
    reading.fingerprinter.end_text();
    if !own.trim_ascii().is_empty() {
        reading.collector.end_of_own_text();
    }
    words::split(rest, reading);
    reading.collector.end_of_text();
}

pub(super) fn read_bytes(bytes: Vec<u8>, reading: &mut Reading) {
    read(simdutf8::basic::from_utf8(&bytes).map_or_else(|_| String::from_utf8_lossy(&bytes), Into::into), reading);
}
