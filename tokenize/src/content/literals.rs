//! Tells in one pass over a text which of many regular expressions could match it.
//!
//! Most expressions need certain words. The pass notes the text's runs of four bytes in a small filter, and a word is
//! looked for only if all of its runs are there. An automaton for the words would miss the cache at most bytes.

use std::cmp::Reverse;

use regex_syntax::hir::{Class, Hir, HirKind};

/// Shorter words are in nearly every text.
const MIN_BYTES: usize = 3;
const MARKS_PER_RUN: usize = 4;
/// The most pairs of words that one expression is looked up by.
const MAX_PAIRS: usize = 16;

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

/// The length of its shortest word.
fn rarity(clause: &[String]) -> Option<usize> {
    clause.iter().map(String::len).min()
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
            let best = |branch| clauses(branch).into_iter().max_by_key(|clause| rarity(clause));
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

/// A mark for each of a text's runs. Bits would be smaller, but take longer to set.
struct Filter(Vec<bool>);

impl Filter {
    fn of(text: &str) -> Self {
        let mut marks = vec![false; (text.len() * MARKS_PER_RUN).next_power_of_two().max(1024)];
        let last = marks.len() - 1;
        runs(text).for_each(|run| marks[run as usize & last] = true);
        Self(marks)
    }

    fn may_have(&self, run: u32) -> bool {
        self.0[run as usize & (self.0.len() - 1)]
    }
}

/// The first and last runs of two words.
type Anchor = [u32; 4];

/// A text that satisfies the clauses has all the runs of one of these. There are none if the words are too short.
fn anchors(clauses: &Clauses) -> Vec<Anchor> {
    let ends = |word: &String| Some([runs(word).next()?, runs(word).next_back()?]);
    let mut rarest_first = Vec::from_iter(clauses);
    rarest_first.sort_by_key(|clause| Reverse(rarity(clause)));
    let mut usable = rarest_first.into_iter().map_while(|clause| clause.iter().map(ends).collect::<Option<Vec<_>>>());
    let first = usable.next().unwrap_or_default();
    match usable.find(|second| first.len() * second.len() <= MAX_PAIRS) {
        Some(second) => first.iter().flat_map(|&[a, b]| second.iter().map(move |&[c, d]| [a, b, c, d])).collect(),
        None => first.into_iter().map(|[a, b]| [a, b, a, b]).collect(),
    }
}

pub(super) struct Literals {
    needs: Vec<Clauses>,
    /// With their expressions' numbers. They spare most of `needs` from being read.
    anchors: Vec<(usize, Anchor)>,
    /// The expressions that have none.
    unanchored: Vec<usize>,
}

impl Literals {
    pub(super) fn new<'a>(expressions: impl Iterator<Item = &'a Hir>) -> Self {
        let needs = Vec::from_iter(expressions.map(clauses));
        let own = Vec::from_iter(needs.iter().map(anchors));
        let unanchored = (0..own.len()).filter(|number| own[*number].is_empty()).collect();
        let numbered = own.iter().enumerate().flat_map(|(number, own)| own.iter().map(move |anchor| (number, *anchor)));
        Self { needs, anchors: numbered.collect(), unanchored }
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
        // With `&&`, most anchors would cost a mispredicted branch.
        let anchored =
            self.anchors.iter().filter(|(_, runs)| runs.iter().fold(true, |all, run| all & filter.may_have(*run)));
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
        let words = ["ask", "ASK", "task", "aſ\u{212a}", "Σοφός", "σοφόσ", "İst", "ß", "ẞ", "a", " "];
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
