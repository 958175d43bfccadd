//! Tells which of many patterns could match a text, at a cost that hardly grows with their number.
//!
//! Each pattern [needs](Need) certain *clues*. Most are words, which one automaton finds. Where a pattern spells no word
//! out, as one for a disguised word does not, its clue is a [chain](chains) of sets of bytes.

mod byte_set;
mod chains;
mod need;
mod outline;

use std::collections::HashMap;

use aho_corasick::{AhoCorasick, AhoCorasickKind};

use self::chains::Chains;
use self::need::Clue;
pub(super) use self::need::Need;
pub(super) use self::outline::Outline;

/// With more bytes of words than this, a full table would be slow to build, and would miss the cache at most steps.
const MAX_TABLED_BYTES: usize = 8000;

/// Words do not tell letters' cases, blanks or digits apart, so that `\s` and `\d` can be parts of them.
fn fold(byte: u8) -> u8 {
    match byte {
        b'\t'..=b'\r' => b' ',
        b'0'..=b'9' => b'0',
        _ => byte.to_ascii_lowercase(),
    }
}

pub(super) struct Sieve {
    words: Option<AhoCorasick>,
    chains: Chains,
    /// The number of each word's clue, and of each chain's.
    word_clues: Vec<usize>,
    chain_clues: Vec<usize>,
    /// By pattern.
    needs: Vec<Need<usize>>,
    /// By clue: the patterns whose needs are worth testing once it is found.
    prompted: Vec<Vec<usize>>,
    /// The patterns that need nothing.
    unsifted: Vec<usize>,
}

/// Room for any sieve to work in.
#[derive(Default)]
pub(super) struct Scratch {
    folded: Vec<u8>,
    /// By clue. It is all false between texts.
    is_found: Vec<bool>,
    found: Vec<usize>,
    candidates: Vec<usize>,
}

impl Sieve {
    pub(super) fn new(needs: &[Need]) -> Self {
        let mut numbers = HashMap::new();
        let mut clues = Vec::new();
        let mut number_of = |clue| {
            *numbers.entry(clue).or_insert_with(|| {
                clues.push(clue);
                clues.len() - 1
            })
        };
        let numbered = Vec::from_iter(needs.iter().map(|need| need.map(&mut number_of)));
        let mut prompted = vec![Vec::new(); clues.len()];
        for (pattern, need) in numbered.iter().enumerate() {
            need.visit_rarest(&mut |clue| prompted[*clue].push(pattern));
        }
        let (mut words, mut word_clues) = (Vec::new(), Vec::new());
        let (mut chains, mut chain_clues) = (Chains::default(), Vec::new());
        for (number, clue) in clues.into_iter().enumerate() {
            match clue {
                Clue::Word(word) => {
                    words.push(word);
                    word_clues.push(number);
                }
                Clue::Chain(links) => {
                    chains.push(links);
                    chain_clues.push(number);
                }
            }
        }
        let is_small = words.iter().map(|word| word.len()).sum::<usize>() <= MAX_TABLED_BYTES;
        let mut builder = AhoCorasick::builder();
        builder.kind(is_small.then_some(AhoCorasickKind::DFA)).dense_depth(3);
        let automaton = || builder.build(&words).expect("a rule file is too small to overflow an automaton");
        Self {
            words: (!words.is_empty()).then(automaton),
            chains,
            word_clues,
            chain_clues,
            unsifted: (0..needs.len()).filter(|pattern| needs[*pattern].is_nothing()).collect(),
            needs: numbered,
            prompted,
        }
    }

    /// The numbers of the patterns that may match `text`.
    pub(super) fn candidates<'a>(&self, text: &[u8], scratch: &'a mut Scratch) -> &'a [usize] {
        let Scratch { folded, is_found, found, candidates } = scratch;
        is_found.resize(is_found.len().max(self.prompted.len()), false);
        let mut note = |clue: usize| {
            if !std::mem::replace(&mut is_found[clue], true) {
                found.push(clue);
            }
        };
        if let Some(words) = &self.words {
            folded.clear();
            folded.extend(text.iter().copied().map(fold));
            words.find_overlapping_iter(&*folded).for_each(|word| note(self.word_clues[word.pattern()]));
        }
        self.chains.search(text, |chain| note(self.chain_clues[chain]));

        candidates.clear();
        candidates.extend(found.iter().flat_map(|clue| &self.prompted[*clue]));
        candidates.sort_unstable();
        candidates.dedup();
        candidates.retain(|pattern| self.needs[*pattern].is_met(is_found));
        candidates.extend(&self.unsifted);
        found.drain(..).for_each(|clue| is_found[clue] = false);
        candidates
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_match_is_sifted_out_and_much_else_is() {
        let mut rng = fastrand::Rng::with_seed(1);
        let words =
            ["asks", "ASKS", "task", "aſ\u{212a}s", "Σοφός", "σοφόσ", "İst", "ß", "ẞ", "a", " ", "\n", "7", "42"];
        let syntax = ["(?i)", "|", "?", "+", "*", "{2}", r"\b", r"\s", r"\d", ".", ".*", "[sk]", "[^a]"];
        let groups =
            ["(?:asks|İst)", "(a|ASKS.task)", "(task)+", r"[a-t]\W?[k-z]\W?[a-k]+", "(?:a?s|[tſ]{1,3}a)", "(?:k|)"];
        let mut join = |pieces: &[&str], most| {
            (0..rng.usize(1..most)).map(|_| pieces[rng.usize(..pieces.len())]).collect::<String>()
        };
        let patterns: Vec<_> = (0..1500).map(|_| join(&[&words[..], &syntax, &groups, &groups].concat(), 7)).collect();
        let parsed = |one: &String| Some((regex::Regex::new(one).ok()?, regex_syntax::parse(one).ok()?));
        let (regexes, hirs): (Vec<_>, Vec<_>) = patterns.iter().filter_map(parsed).unzip();
        let sieve = Sieve::new(&Vec::from_iter(hirs.iter().map(|hir| Need::of(hir, false))));
        assert!(sieve.word_clues.len() > 500 && sieve.chain_clues.len() > 100);
        let scratch = &mut Scratch::default();
        let (mut matches, mut spared) = (0, 0);
        for text in (0..200).map(|number| join(&words, 2 + number / 4)) {
            let candidates = sieve.candidates(text.as_bytes(), scratch);
            for (number, regex) in regexes.iter().enumerate() {
                let is_match = regex.is_match(&text);
                assert!(!is_match || candidates.contains(&number), "{regex} {text:?}");
                matches += usize::from(is_match && !sieve.unsifted.contains(&number));
            }
            spared += regexes.len() - candidates.len();
        }
        assert!(matches > 10_000 && spared > 60 * regexes.len(), "{matches} {spared}");
    }
}
