//! Hashes tokens, drops repeats, and keeps a message's features within their limits.
//!
//! Each kind of feature has its own limit, so padding a message with one kind does not crowd out another.

use std::collections::{HashMap, VecDeque};
use std::ops::RangeInclusive;

use siftline_records::{Features, View};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::kind::Kind;
use super::seen::Seen;

const VIEWS: usize = View::ALL.len();
/// By [`View`]. With the 4-grams, they keep a record within a broker's default limit.
const MAX_TOKENS: [usize; VIEWS] = [1000, 1000, 40_000, 6000, 2000, 2000, 64];
/// A view that is full also keeps this many of its last tokens, so padding in front does not hide what follows.
const TAIL_TOKENS: [usize; VIEWS] = [0, 0, 12_000, 2000, 500, 500, 0];
/// The characters that 4-grams are taken from: of the headers, and of the text.
const GRAM_CHARS: [usize; 2] = [600, 800];
/// How many different words an opening has, with the subject's.
const OPENING_WORDS: RangeInclusive<usize> = 20..=50;
/// With fewer different words, a message has little beyond its opening.
const MIN_WORDS_FOR_OPENING: usize = 75;
const MAX_PENDING: usize = 512;
const GRAM_BITS: u32 = 15;
const ODD: u64 = 0x9e37_79b9_7f4a_7c15;

#[derive(Clone, Copy)]
pub(crate) enum Grams {
    Headers,
    Text,
}

fn fold_multiply(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

#[derive(Default)]
pub(crate) struct Collector {
    tokens: [Vec<u64>; VIEWS],
    tails: [VecDeque<u64>; VIEWS],
    /// Words and pairs whose repeats have not yet been dropped.
    pending: [Vec<u64>; 2],
    seen: Seen,
    /// The hash of the word before, for pairs.
    previous: Option<u64>,
    /// How many of the words came before the end of the author's first text.
    own_words: Option<usize>,
    grams: [Vec<u32>; 2],
    gram_chars: [usize; 2],
    seen_grams: Vec<u64>,
    names: Option<HashMap<u64, String>>,
}

impl Collector {
    pub(crate) fn keep_names(&mut self) {
        self.names = Some(HashMap::new());
    }

    pub(crate) fn take_names(&mut self) -> HashMap<u64, String> {
        self.names.take().unwrap_or_default()
    }

    /// Clears everything, so that nothing is left of a message that ended in a panic.
    pub(crate) fn begin(&mut self, bytes: usize) {
        self.tokens.iter_mut().for_each(Vec::clear);
        self.tails.iter_mut().for_each(VecDeque::clear);
        self.pending.iter_mut().for_each(Vec::clear);
        self.grams.iter_mut().for_each(Vec::clear);
        self.seen.reset((bytes / 8).min(4096));
        self.seen_grams.clear();
        self.seen_grams.resize(2 << GRAM_BITS >> 6, 0);
        self.previous = None;
        self.own_words = None;
        self.gram_chars = [0; 2];
    }

    pub(crate) fn finish(&mut self) -> Features {
        for (tokens, tail) in self.tokens.iter_mut().zip(&self.tails) {
            tokens.extend(tail.iter().filter(|hash| self.seen.insert(**hash)));
        }
        Features { tokens: self.tokens.clone(), grams: self.grams.clone(), origin: None, opening: self.opening() }
    }

    /// A reply that quotes before it says much has none, since the quotation is not its author's.
    fn opening(&self) -> Vec<u32> {
        let words = &self.tokens[View::Word as usize];
        let length = self.own_words.unwrap_or(0).min(*OPENING_WORDS.end());
        match words.len() >= MIN_WORDS_FOR_OPENING && OPENING_WORDS.contains(&length) {
            true => words[..length].iter().map(|word| (word >> 32) as u32).collect(),
            false => Vec::new(),
        }
    }

    /// The words so far are the subject's. The next text is the body's first.
    pub(crate) fn begin_body(&mut self) {
        self.own_words = None;
    }

    /// What follows in this text is quoted, or is a signature.
    pub(crate) fn end_of_own_text(&mut self) {
        if self.own_words.is_none() {
            self.settle();
            self.own_words = Some(self.tokens[View::Word as usize].len());
        }
    }

    #[inline]
    fn insert(&mut self, view: View, hash: u64) {
        let tokens = &mut self.tokens[view as usize];
        if tokens.len() >= MAX_TOKENS[view as usize] {
            self.overflow(view, hash);
        } else {
            // Whether a token is new cannot be predicted, so there is no branch on it.
            let kept = tokens.len() + usize::from(self.seen.insert(hash));
            tokens.push(hash);
            tokens.truncate(kept);
        }
    }

    /// Takes in the words and pairs that have gathered. In one loop their look-ups overlap.
    #[inline(never)]
    fn settle(&mut self) {
        for (view, at) in [(View::Word, 0), (View::Pair, 1)] {
            let mut pending = std::mem::take(&mut self.pending[at]);
            let tokens = &mut self.tokens[view as usize];
            let mut rest = &pending[..];
            while let room @ 1.. = rest.len().min(MAX_TOKENS[view as usize] - tokens.len()) {
                self.seen.keep_new(rest.split_off(..room).unwrap_or_default(), tokens);
            }
            match view {
                View::Word => rest.iter().for_each(|hash| self.overflow(view, *hash)),
                // Nearly all pairs are new, so repeats are dropped only from those that are left at the end.
                _ => {
                    let tail = &mut self.tails[view as usize];
                    tail.extend(rest);
                    tail.drain(..tail.len().saturating_sub(TAIL_TOKENS[view as usize]));
                }
            }
            pending.clear();
            self.pending[at] = pending;
        }
    }

    #[cold]
    fn overflow(&mut self, view: View, hash: u64) {
        let tail = &mut self.tails[view as usize];
        if !self.seen.contains(hash) && tail.back() != Some(&hash) {
            tail.push_back(hash);
        }
        if tail.len() > TAIL_TOKENS[view as usize] {
            tail.pop_front();
        }
    }

    /// Returns the token's hash.
    #[inline]
    pub(crate) fn token(&mut self, kind: Kind, text: &[u8]) -> u64 {
        let hash = xxh3_64_with_seed(text, kind.seed);
        self.insert(kind.view, hash);
        if self.names.is_some() {
            self.name(hash, &[kind.name.as_bytes(), b"*", text].concat());
        }
        hash
    }

    /// Takes a token, and returns whether it was kept as a new one.
    pub(crate) fn is_new(&mut self, kind: Kind, text: &[u8]) -> bool {
        let before = self.tokens[kind.view as usize].len();
        self.token(kind, text);
        self.tokens[kind.view as usize].len() > before
    }

    #[cold]
    fn name(&mut self, hash: u64, text: &[u8]) {
        let printable = || String::from_utf8_lossy(text).replace(|c: char| c.is_control() || c.is_whitespace(), " ");
        self.names.get_or_insert_default().entry(hash).or_insert_with(printable);
    }

    /// A fact about the message.
    pub(crate) fn flag(&mut self, name: &str) {
        self.token(Kind::FLAG, name.as_bytes());
    }

    /// A count, to the nearest power of two below it.
    pub(crate) fn magnitude(&mut self, kind: Kind, count: usize) {
        let mut digits = [b'0'; 20];
        let mut start = 20;
        let mut rest = count.checked_ilog2().map_or(0, |power| 1usize << power);
        while rest > 0 {
            start -= 1;
            digits[start] = b'0' + (rest % 10) as u8;
            rest /= 10;
        }
        self.token(kind, &digits[start.min(19)..]);
    }

    /// A word of the text, and the pair that it makes with the one before. Returns the pair's hash.
    #[inline(always)]
    pub(crate) fn word(&mut self, text: &[u8]) -> Option<u64> {
        let hash = self.variant(text);
        let previous = self.previous.replace(hash)?;
        let pair = fold_multiply(previous.rotate_left(23) ^ hash, ODD);
        self.pending[1].push(pair);
        if let Some(names) = &self.names {
            let first = names.get(&previous).map_or("", String::as_str);
            self.name(pair, &[first.as_bytes(), b" ", text].concat());
        }
        Some(pair)
    }

    /// Another reading of a word. It makes no pair.
    #[inline(always)]
    pub(crate) fn variant(&mut self, text: &[u8]) -> u64 {
        if self.pending[0].len() >= MAX_PENDING {
            self.settle();
        }
        let hash = xxh3_64(text);
        self.pending[0].push(hash);
        if self.names.is_some() {
            self.name(hash, text);
        }
        hash
    }

    /// Must follow each text's words.
    pub(crate) fn end_of_text(&mut self) {
        self.settle();
        self.previous = None;
    }

    pub(crate) fn wants_grams(&self, view: Grams) -> bool {
        self.gram_chars[view as usize] < GRAM_CHARS[view as usize]
    }

    /// Takes 4-grams until the view has had its share of characters. Each run of white space counts as one space.
    pub(crate) fn grams(&mut self, view: Grams, text: &str) {
        match text.is_ascii() {
            _ if !self.wants_grams(view) => {}
            true => self.grams_of(view as usize, text.bytes().map(u16::from)),
            false => self.grams_of(view as usize, text.chars().map(|character| character as u16)),
        }
    }

    fn grams_of(&mut self, view: usize, characters: impl Iterator<Item = u16>) {
        let grams = &mut self.grams[view];
        let used = &mut self.gram_chars[view];
        // A bit for each gram seen. It now and then takes a new gram for an old one, which costs nothing measurable.
        let seen = &mut self.seen_grams[view << GRAM_BITS >> 6..][..1 << GRAM_BITS >> 6];
        let mut count = grams.len();
        grams.resize(GRAM_CHARS[view] + 1, 0);
        let mut window = u64::from(b' ');
        for character in characters {
            let character = character.max(b' '.into());
            if character == u16::from(b' ') && window as u16 == character {
                continue;
            }
            if *used == GRAM_CHARS[view] {
                break;
            }
            *used += 1;
            window = window << 16 | u64::from(character);
            let hash = (fold_multiply(window ^ (view as u64) << 63, ODD) >> 32) as u32;
            let word = &mut seen[(hash as usize >> 6) % (1 << GRAM_BITS >> 6)];
            let bit = 1 << (hash % 64);
            grams[count] = hash;
            count += usize::from(*word & bit == 0);
            *word |= bit;
        }
        grams.truncate(count);
    }
}
