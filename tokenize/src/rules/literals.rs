//! Tells in one pass over a text which of many regular expressions could match it, and where.
//!
//! Most expressions need certain words. The pass notes the text's runs of four bytes in a small filter, and an
//! expression is tried only if all of its words' runs are there in order. An automaton for the words would miss the
//! cache at most bytes.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::iter::repeat;
use std::ops::Range;

use encoding_rs::Encoding;
use regex_syntax::hir::Hir;

use super::required::{self, Clauses, RequiredWords, rarity};

const RUN: usize = required::MIN_BYTES;
const MARKS_PER_RUN: usize = 2;
/// The most pairs of words that one expression is looked up by.
const MAX_PAIRS: usize = 16;

/// A hash of each run, which is the same for ASCII letters in either case.
fn runs(text: &[u8]) -> impl Iterator<Item = u32> {
    let lower = |run: &[u8; RUN]| u32::from_le_bytes(*run) | 0x2020_2020;
    text.array_windows().map(move |run| (u64::from(lower(run)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32)
}

/// Folds all but ASCII, which [`runs`] sees to. Also returns the most that any byte may have moved.
fn fold_beyond_ascii(text: &[u8]) -> (Cow<'_, [u8]>, usize) {
    if text.is_ascii() {
        return (text.into(), 0);
    }
    let mut rest = text;
    let mut folded = Vec::with_capacity(text.len());
    let mut drift = 0;
    while !rest.is_empty() {
        let (ascii, after) = rest.split_at(Encoding::ascii_valid_up_to(rest));
        folded.extend_from_slice(ascii);
        let next = after[..after.len().min(4)].utf8_chunks().next().and_then(|chunk| chunk.valid().chars().next());
        // A byte that is not UTF-8 is in no word.
        folded.extend_from_slice(next.map_or('\0', required::fold).encode_utf8(&mut [0; 4]).as_bytes());
        rest = &after[next.map_or(1, char::len_utf8).min(after.len())..];
        drift = folded.len().abs_diff(text.len() - rest.len()).max(drift);
    }
    (folded.into(), drift)
}

/// A bit for each eighth of a text, from the lowest.
type Eighths = u8;

/// Where in a text each of its runs may start.
struct Filter {
    marks: Vec<Eighths>,
    /// In bytes of the folded text.
    eighth: usize,
    drift: usize,
}

impl Filter {
    fn of(text: &[u8]) -> Self {
        let (text, drift) = fold_beyond_ascii(text);
        let mut marks = vec![0; (text.len() * MARKS_PER_RUN).next_power_of_two().max(1024)];
        let last = marks.len() - 1;
        let eighth = text.len().div_ceil(8);
        for number in 0..8 {
            let own = &text[text.len().min(number * eighth)..text.len().min((number + 1) * eighth + RUN - 1)];
            runs(own).for_each(|run| marks[run as usize & last] |= 1 << number);
        }
        Self { marks, eighth, drift }
    }

    fn places(&self, run: u32) -> Eighths {
        self.marks[run as usize & (self.marks.len() - 1)]
    }

    /// The bytes that hold every match, if there may be one.
    fn span(&self, required: &RequiredWords, length: usize) -> Option<Range<usize>> {
        let mut first = None;
        let mut last = 0;
        let mut left = Eighths::MAX;
        for clause in &required.clauses {
            let ends = |word: &String| runs(word.as_bytes()).fold(left, |at, run| (at | at << 1) & self.places(run));
            let ends = clause.iter().fold(0, |all, word| all | ends(word));
            last = ends.checked_ilog2()? as usize;
            first.get_or_insert(ends.trailing_zeros() as usize);
            left = Eighths::MAX << ends.trailing_zeros();
        }
        let start =
            required.opening.zip(first).map(|(word, first)| (first * self.eighth).saturating_sub(word + self.drift));
        let end = if required.closes { length.min((last + 1) * self.eighth + RUN + self.drift) } else { length };
        Some(start.unwrap_or(0).min(end)..end)
    }
}

/// The first and last runs of two words.
type Anchor = [u32; 4];

/// A text that satisfies the clauses has all the runs of one of these.
fn anchors(clauses: &Clauses) -> Vec<Anchor> {
    let ends = |word: &String| runs(word.as_bytes()).next().zip(runs(word.as_bytes()).last());
    let mut rarest_first = Vec::from_iter(clauses);
    rarest_first.sort_by_key(|clause| Reverse(rarity(clause)));
    let mut usable = rarest_first.into_iter().map(|clause| clause.iter().filter_map(ends).collect::<Vec<_>>());
    let first = usable.next().unwrap_or_default();
    match usable.find(|second| first.len() * second.len() <= MAX_PAIRS) {
        Some(second) => first.iter().flat_map(|&(a, b)| second.iter().map(move |&(c, d)| [a, b, c, d])).collect(),
        None => first.into_iter().map(|(a, b)| [a, b, a, b]).collect(),
    }
}

pub(super) struct Literals {
    required: Vec<RequiredWords>,
    /// They spare most of `required` from being read.
    anchors: Vec<Anchor>,
    /// The number of each anchor's expression.
    expression_numbers: Vec<usize>,
    /// The expressions that need no word.
    wordless: Vec<usize>,
}

impl Literals {
    pub(super) fn new<'a>(expressions: impl Iterator<Item = &'a Hir>) -> Self {
        let required = Vec::from_iter(expressions.map(RequiredWords::of));
        let wordless = (0..required.len()).filter(|number| required[*number].clauses.is_empty()).collect();
        let numbered =
            required.iter().zip(0..).flat_map(|(own, number)| anchors(&own.clauses).into_iter().zip(repeat(number)));
        let (anchors, expression_numbers) = numbered.unzip();
        Self { required, anchors, expression_numbers, wordless }
    }

    /// The numbers of the expressions that may match `text`, in order, each with where.
    pub(super) fn candidates(&self, text: &[u8]) -> Vec<(usize, Range<usize>)> {
        let mut found = Vec::from_iter(self.wordless.iter().map(|number| (*number, 0..text.len())));
        if self.anchors.is_empty() || text.is_empty() {
            return found;
        }
        let filter = Filter::of(text);
        let mut tried = None;
        for (anchor, &number) in self.anchors.iter().zip(&self.expression_numbers) {
            // One branch in place of four, which would often be mispredicted.
            let product: u32 = anchor.iter().map(|run| u32::from(filter.places(*run))).product();
            if product != 0 && tried.replace(number) != Some(number) {
                found.extend(filter.span(&self.required[number], text.len()).map(|span| (number, span)));
            }
        }
        found.sort_unstable_by_key(|(number, _)| *number);
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_match_is_within_its_candidate_and_much_else_is_spared() {
        let mut rng = fastrand::Rng::with_seed(1);
        let words = ["asks", "ASKS", "task", "aſ\u{212a}s", "Σοφός", "σοφόσ", "İst", "ß", "ẞ", "Ⱥ", "a", " "];
        let syntax = ["(?i)", "|", "?", "+", "*", r"\b", ".", ".*", "[sk]", "(?:asks|İst)", "(a|ASKS.task)", "(task)+"];
        let mut join = |pieces: &[&str], most| {
            (0..rng.usize(1..most)).map(|_| pieces[rng.usize(..pieces.len())]).collect::<String>()
        };
        let patterns: Vec<_> = (0..600).map(|_| join(&[&words[..], &words, &syntax].concat(), 6)).collect();
        let parsed: Vec<_> = patterns
            .iter()
            .filter_map(|one| Some((regex::Regex::new(one).ok()?, regex_syntax::parse(one).ok()?)))
            .collect();
        let literals = Literals::new(parsed.iter().map(|(_, hir)| hir));
        let mut spared = 0;
        let mut narrowed = 0;
        for text in (0..300).map(|number| join(&words, 2 + number / 6)) {
            let candidates = literals.candidates(text.as_bytes());
            for (number, (regex, _)) in parsed.iter().enumerate() {
                let span = candidates.iter().find(|(own, _)| *own == number).map(|(_, span)| span);
                for found in regex.find_iter(&text) {
                    assert!(
                        span.is_some_and(|span| span.start <= found.start() && found.end() <= span.end),
                        "{regex} {text}"
                    );
                    narrowed += usize::from(span != Some(&(0..text.len())));
                }
                spared += usize::from(span.is_none());
            }
        }
        assert!(spared > 50 * parsed.len() && narrowed > 2000, "{spared} {narrowed}");
    }
}
