//! Tells in one pass over a text which of many regular expressions could match it.
//!
//! Most expressions need certain words. One automaton for all of them at once would grow with each gap such as `.{0,20}`,
//! while one for only their words does not.

use std::borrow::Cow;
use std::collections::HashMap;

use aho_corasick::{AhoCorasick, AhoCorasickKind};
use regex_syntax::hir::{Class, Hir, HirKind};

/// Shorter words are in nearly every text.
const MIN_BYTES: usize = 3;
/// Longer ones tell no more, and make the automaton larger.
const MAX_CHARS: usize = 12;
/// Past this many words, the fastest automaton takes too much memory.
const MAX_DENSE_WORDS: usize = 10_000;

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

fn clauses(hir: &Hir) -> Clauses {
    let word = |word: String| (word.len() >= MIN_BYTES).then(|| vec![word.chars().take(MAX_CHARS).collect()]);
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
            let best = |branch| clauses(branch).into_iter().max_by_key(|clause| clause.iter().map(String::len).min());
            branches.iter().map(best).collect::<Option<Vec<_>>>().map(|words| words.concat()).into_iter().collect()
        }
        _ => exact(hir).and_then(word).into_iter().collect(),
    }
}

pub(super) struct Literals {
    words: AhoCorasick,
    /// For each expression, its clauses by the words' numbers.
    needs: Vec<Vec<Vec<usize>>>,
}

impl Literals {
    pub(super) fn new<'a>(expressions: impl Iterator<Item = &'a Hir>) -> Result<Self, String> {
        let (mut words, mut numbers) = (Vec::new(), HashMap::new());
        let mut number = |word: String| {
            *numbers.entry(word.clone()).or_insert_with(|| {
                words.push(word);
                words.len() - 1
            })
        };
        let needs = expressions
            .map(|hir| clauses(hir).into_iter().map(|clause| clause.into_iter().map(&mut number).collect()).collect())
            .collect();
        let kind = (words.len() <= MAX_DENSE_WORDS).then_some(AhoCorasickKind::DFA);
        let words = AhoCorasick::builder().ascii_case_insensitive(true).kind(kind).prefilter(false).build(words);
        Ok(Self { words: words.map_err(|cause| cause.to_string())?, needs })
    }

    /// The numbers of the expressions whose words are all in `text`.
    pub(super) fn candidates(&self, text: &str) -> impl Iterator<Item = usize> {
        let mut present = vec![false; self.words.patterns_len()];
        if !present.is_empty() {
            let fold = |character: char| if character.is_ascii() { character } else { fold(character) };
            let folded: Cow<str> = if text.is_ascii() { text.into() } else { text.chars().map(fold).collect() };
            self.words.find_overlapping_iter(&*folded).for_each(|found| present[found.pattern()] = true);
        }
        (0..self.needs.len())
            .filter(move |at| self.needs[*at].iter().all(|clause| clause.iter().any(|word| present[*word])))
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
        let (literals, mut spared) = (Literals::new(parsed.iter().map(|(_, hir)| hir)).unwrap(), 0);
        for text in (0..300).map(|_| join(&words, 8)) {
            let candidates: Vec<_> = literals.candidates(&text).collect();
            for (_, (regex, _)) in parsed.iter().enumerate().filter(|(at, _)| !candidates.contains(at)) {
                assert!(!regex.is_match(&text), "{regex} {text}");
                spared += 1;
            }
        }
        assert!(spared > 100 * parsed.len(), "{spared}");
    }
}
