//! A regular expression that tells only whether it matches.
//!
//! The `regex` crate would also build the automata that find where a match starts, which take most of its time and memory.

use std::ops::Range;

use regex_automata::hybrid::dfa::{self, DFA};
use regex_automata::nfa::thompson::pikevm::{self, PikeVM};
use regex_automata::nfa::thompson::{self, WhichCaptures};
use regex_automata::util::pool::Pool;
use regex_automata::util::prefilter::Prefilter;
use regex_automata::{Input, MatchKind};
use regex_syntax::hir::Hir;

const MAX_BYTES: usize = 10 << 20;

/// The parser's own message draws the pattern over several lines, and ends with the cause.
pub(super) fn cause_of(fault: impl ToString) -> String {
    fault.to_string().rsplit("error: ").next().unwrap_or_default().to_owned()
}

pub(super) struct Pattern {
    /// It gives up at a word boundary beside a letter that is not ASCII, and when its cache is of little use.
    dfa: DFA,
    pike_vm: PikeVM,
    caches: Pool<(Option<dfa::Cache>, Option<pikevm::Cache>)>,
}

impl Pattern {
    pub(super) fn new(hir: &Hir) -> Result<Self, String> {
        let config = thompson::Config::new()
            .utf8(hir.properties().is_utf8())
            .which_captures(WhichCaptures::Implicit)
            .nfa_size_limit(Some(MAX_BYTES));
        let nfa = thompson::Compiler::new().configure(config).build_from_hir(hir);
        let nfa = nfa.map_err(|_| format!("the pattern compiles to over {} MiB: repeat less", MAX_BYTES >> 20))?;
        let prefilter = Prefilter::from_hir_prefix(MatchKind::LeftmostFirst, hir);
        let config = DFA::config()
            .prefilter(prefilter.clone())
            .unicode_word_boundary(true)
            .skip_cache_capacity_check(true)
            .minimum_cache_clear_count(Some(3))
            .minimum_bytes_per_state(Some(10));
        let dfa = DFA::builder().configure(config).build_from_nfa(nfa.clone()).map_err(|cause| cause.to_string())?;
        let pike_vm = PikeVM::builder().configure(PikeVM::config().prefilter(prefilter)).build_from_nfa(nfa);
        Ok(Self { dfa, pike_vm: pike_vm.map_err(|cause| cause.to_string())?, caches: Pool::new(Default::default) })
    }

    /// Whether a match lies within `span`. Anchors and word boundaries still see the whole text.
    pub(super) fn is_match(&self, text: &[u8], span: Range<usize>) -> bool {
        let input = Input::new(text).range(span).earliest(true);
        let (dfa_cache, pike_vm_cache) = &mut *self.caches.get();
        match self.dfa.try_search_fwd(dfa_cache.get_or_insert_with(|| self.dfa.create_cache()), &input) {
            Ok(found) => found.is_some(),
            Err(_) => self.pike_vm.is_match(pike_vm_cache.get_or_insert_with(|| self.pike_vm.create_cache()), input),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_regex_crate() {
        let mut rng = fastrand::Rng::with_seed(1);
        let words = ["ask", "ASK", "Σοφός", "é", "日本", "a", " ", "\n"];
        let syntax = ["(?i)", "(?m)", "|", "?", "+", "*", r"\b", r"\w", ".", "^", "$", "(a|é)", "{0,2}"];
        let mut join = |pieces: &[&str], most| {
            (0..rng.usize(..most)).map(|_| pieces[rng.usize(..pieces.len())]).collect::<String>()
        };
        let texts = Vec::from_iter((0..60).map(|_| join(&words, 8)));
        let mut outcomes = [0; 2];
        for source in (0..500).map(|_| join(&[&words[..], &syntax].concat(), 6)) {
            let Ok(regex) = regex::Regex::new(&source) else { continue };
            let pattern = Pattern::new(&regex_syntax::parse(&source).unwrap()).unwrap();
            for text in &texts {
                assert_eq!(
                    pattern.is_match(text.as_bytes(), 0..text.len()),
                    regex.is_match(text),
                    "{source:?} {text:?}"
                );
                outcomes[usize::from(regex.is_match(text))] += 1;
            }
        }
        assert!(outcomes.iter().all(|count| *count > 2000), "{outcomes:?}");
    }

    #[test]
    fn a_huge_one_is_refused() {
        let refusal = Pattern::new(&regex_syntax::parse(r"(?:\w{100}){100}").unwrap()).err();
        assert_eq!(refusal.unwrap(), "the pattern compiles to over 10 MiB: repeat less");
    }
}
