//! Tells in one pass over a text which of many regular expressions could match it.
//!
//! Most expressions need certain words. The pass notes the text's runs of four bytes in a small filter, and a word is
//! looked for only if all of its runs are there. An automaton for the words would miss the cache at most bytes.

use regex_syntax::hir::{Class, Hir, HirKind};

/// Shorter words are in nearly every text.
const MIN_BYTES: usize = 3;
const BITS_PER_RUN: usize = 16;
const MAX_FILTER_BITS: usize = 1 << 26;

/// A text needs at least one word of each.
type Clauses = Vec<Vec<String>>;

/// The same for a letter in either case.
fn fold(character: char) -> char {
    fn only(mut characters: impl ExactSizeIterator<Item = char>) -> Option<char> {
        (characters.len() == 1).then(|| characters.next())?
    }
    let upper = only(character.to_uppercase()).unwrap_or(character);
    only(upper.to_lowercase()).unwrap_or(upper)
}

/// The one folded text that an expression matches, if there is just one.
fn exact(hir: &Hir) -> Option<String> {
    match hir.kind() {
        HirKind::Empty | HirKind::Look(_) => Some(String::new()),
        HirKind::Literal(literal) => Some(str::from_utf8(&literal.0).ok()?.chars().map(fold).collect()),
        HirKind::Class(Class::Unicode(class)) => {
            let mut members = class.iter().flat_map(|range| range.start()..=range.end()).map(fold);
            members.next().filter(|first| members.all(|other| other == *first)).map(String::from)
        }
        _ => None,
    }
}

/// The clause whose shortest word is longest.
fn rarest(clauses: &Clauses) -> Option<&Vec<String>> {
    clauses.iter().max_by_key(|clause| clause.iter().map(String::len).min())
}

fn clauses(hir: &Hir) -> Clauses {
    let word = |word: String| (word.len() >= MIN_BYTES).then(|| vec![word]);
    match hir.kind() {
        HirKind::Capture(capture) => clauses(&capture.sub),
        HirKind::Repetition(repetition) if repetition.min > 0 => clauses(&repetition.sub),
        HirKind::Concat(parts) => {
            let (mut all, mut run) = (Clauses::new(), String::new());
            for part in parts {
                match exact(part) {
                    Some(text) => run += &text,
                    None => all.extend(word(std::mem::take(&mut run)).into_iter().chain(clauses(part))),
                }
            }
            all.into_iter().chain(word(run)).collect()
        }
        HirKind::Alternation(branches) => {
            let best = |branch| rarest(&clauses(branch)).cloned();
            branches.iter().map(best).collect::<Option<Vec<_>>>().map(|words| words.concat()).into_iter().collect()
        }
        _ => exact(hir).and_then(word).into_iter().collect(),
    }
}

/// A hash of each run of four bytes.
fn runs(text: &str) -> impl DoubleEndedIterator<Item = u32> {
    let hash = |run: &[u8; 4]| (u64::from(u32::from_le_bytes(*run)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32;
    text.as_bytes().array_windows().map(hash)
}

/// A bit for each of a text's runs.
struct Filter(Vec<u32>);

impl Filter {
    fn of(text: &str) -> Self {
        let mut bits = vec![0; (text.len() * BITS_PER_RUN).next_power_of_two().clamp(1024, MAX_FILTER_BITS) / 32];
        let last = bits.len() - 1;
        runs(text).for_each(|run| bits[(run as usize / 32) & last] |= 1 << (run % 32));
        Self(bits)
    }

    fn may_have(&self, run: u32) -> bool {
        self.0[(run as usize / 32) & (self.0.len() - 1)] & 1 << (run % 32) != 0
    }
}

pub(super) struct Literals {
    needs: Vec<Clauses>,
    /// Expressions' numbers, each with the first and last run of a word. One of an expression's words here must be in
    /// the text, so most of `needs` is never read.
    anchors: Vec<(usize, [u32; 2])>,
    /// Those that have no such words.
    unanchored: Vec<usize>,
}

impl Literals {
    pub(super) fn new<'a>(expressions: impl Iterator<Item = &'a Hir>) -> Self {
        let (needs, mut anchors, mut unanchored) = (Vec::from_iter(expressions.map(clauses)), Vec::new(), Vec::new());
        for (number, clauses) in needs.iter().enumerate() {
            let anchor = |word: &String| Some((number, [runs(word).next()?, runs(word).next_back()?]));
            match rarest(clauses).and_then(|words| words.iter().map(anchor).collect::<Option<Vec<_>>>()) {
                Some(own) => anchors.extend(own),
                None => unanchored.push(number),
            }
        }
        Self { needs, anchors, unanchored }
    }

    /// The numbers of the expressions whose words are all in `text`, in order.
    pub(super) fn candidates(&self, text: &str) -> Vec<usize> {
        if self.needs.is_empty() {
            return Vec::new();
        }
        let fold =
            |character: char| if character.is_ascii() { character.to_ascii_lowercase() } else { fold(character) };
        let text = if text.is_ascii() { text.to_ascii_lowercase() } else { text.chars().map(fold).collect() };
        let filter = Filter::of(&text);
        let anchored =
            self.anchors.iter().filter(|(_, [first, last])| filter.may_have(*first) & filter.may_have(*last));
        let mut numbers: Vec<_> = anchored.map(|(number, _)| number).chain(&self.unanchored).copied().collect();
        numbers.sort_unstable();
        numbers.dedup();
        let may_have = |word: &String| runs(word).all(|run| filter.may_have(run));
        numbers.retain(|number| self.needs[*number].iter().all(|clause| clause.iter().any(may_have)));
        numbers.retain(|number| self.needs[*number].iter().all(|clause| clause.iter().any(|word| text.contains(word))));
        numbers
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_expression_that_matches_is_always_a_candidate_and_many_others_are_not() {
        let mut rng = fastrand::Rng::with_seed(1);
        let words = ["ask", "ASK", "aſ\u{212a}", "Σοφός", "σοφόσ", "İst", "ß", "ẞ", "a", " "];
        let syntax = ["(?i)", "|", "?", "+", "*", r"\b", ".", "[sk]", "(?:ask|İst)", "(a|ASK)", "{0,2}"];
        let mut join = |pieces: &[&str], most| {
            (0..rng.usize(1..most)).map(|_| pieces[rng.usize(..pieces.len())]).collect::<String>()
        };
        let patterns: Vec<_> = (0..600).map(|_| join(&[&words[..], &words, &syntax].concat(), 6)).collect();
        let parsed: Vec<_> = patterns
            .iter()
            .filter_map(|one| Some((regex::Regex::new(one).ok()?, regex_syntax::parse(one).ok()?)))
            .collect();
        let (literals, mut spared) = (Literals::new(parsed.iter().map(|(_, hir)| hir)), 0);
        for text in (0..300).map(|_| join(&words, 8)) {
            let candidates = literals.candidates(&text);
            for (_, (regex, _)) in parsed.iter().enumerate().filter(|(at, _)| !candidates.contains(at)) {
                assert!(!regex.is_match(&text), "{regex} {text}");
                spared += 1;
            }
        }
        assert!(spared > 100 * parsed.len(), "{spared}");
    }
}
