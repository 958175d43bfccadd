//! A regular expression that tells only whether it matches, and is compiled when it is first tried.
//!
//! The `regex` crate would also build the automata that find where a match starts, which take most of its time and memory.

use std::sync::OnceLock;

use regex_automata::hybrid::dfa::{self, DFA};
use regex_automata::nfa::thompson::pikevm::{self, PikeVM};
use regex_automata::nfa::thompson::{self, WhichCaptures};
use regex_automata::util::pool::Pool;
use regex_automata::util::prefilter::Prefilter;
use regex_automata::{Input, MatchKind};
use regex_syntax::ParserBuilder;
use regex_syntax::hir::{Class, Hir, HirKind};

const MAX_BYTES: usize = 10 << 20;
/// An expression of up to this [`size`] compiles to well under that.
pub(super) const SAFE_SIZE: usize = 100_000;
/// What any pattern costs to compile, as a size.
pub(super) const BASE_COST: usize = 50;
/// The least and the most that a thread keeps of the states that it has worked out. A larger pattern meets more of them.
const CACHE_BYTES: [usize; 2] = [2 << 20, 8 << 20];
const CACHE_BYTES_PER_STATE: usize = 2 << 10;

/// The parser's own message draws the pattern over several lines, and ends with the cause.
pub(super) fn cause_of(fault: impl ToString) -> String {
    fault.to_string().rsplit("error: ").next().unwrap_or_default().to_owned()
}

/// For a fault that was not found when the rules were read.
pub(super) fn warn(cause: &str) {
    tracing::error!("a rule's pattern cannot be compiled, and so matches nothing: {cause}");
}

/// Roughly the most states and transitions that it compiles to.
pub(super) fn size(hir: &Hir) -> usize {
    let own = match hir.kind() {
        HirKind::Empty | HirKind::Look(_) => 0,
        HirKind::Literal(literal) => literal.0.len(),
        HirKind::Class(Class::Bytes(class)) => class.ranges().len(),
        HirKind::Class(Class::Unicode(class)) => 4 * class.ranges().len() + if class.is_ascii() { 0 } else { 20 },
        HirKind::Capture(capture) => size(&capture.sub),
        HirKind::Repetition(repetition) => {
            size(&repetition.sub).saturating_mul(repetition.max.unwrap_or(repetition.min).max(1) as usize)
        }
        HirKind::Concat(parts) | HirKind::Alternation(parts) => parts.iter().map(size).fold(0, usize::saturating_add),
    };
    own.saturating_add(1)
}

pub(super) struct Pattern {
    source: String,
    syntax: ParserBuilder,
    automata: OnceLock<Result<Box<Automata>, String>>,
}

impl Pattern {
    pub(super) fn new(source: String, syntax: ParserBuilder) -> Self {
        Self { source, syntax, automata: OnceLock::new() }
    }

    pub(super) fn parse(&self) -> Result<Hir, String> {
        self.syntax.build().parse(&self.source).map_err(cause_of)
    }

    fn build(&self) -> Result<Box<Automata>, String> {
        Automata::new(&self.parse()?).map(Box::new)
    }

    pub(super) fn compile(&self) -> Result<(), String> {
        self.automata.get_or_init(|| self.build()).as_ref().map(drop).map_err(String::clone)
    }

    fn automata(&self) -> Option<&Automata> {
        self.automata.get_or_init(|| self.build().inspect_err(|cause| warn(cause))).as_deref().ok()
    }

    pub(super) fn is_match(&self, text: &[u8]) -> bool {
        self.automata().is_some_and(|automata| automata.is_match(text))
    }

    /// No match starts before this.
    pub(super) fn earliest_start(&self, text: &[u8]) -> usize {
        let prefilter = self.automata().and_then(|automata| automata.dfa.get_config().get_prefilter());
        prefilter.and_then(|prefilter| prefilter.find(text, (0..text.len()).into())).map_or(0, |prefix| prefix.start)
    }
}

struct Automata {
    /// It gives up at a word boundary beside a letter that is not ASCII, and when its cache is of little use.
    dfa: DFA,
    pike_vm: PikeVM,
    caches: Pool<(Option<dfa::Cache>, Option<pikevm::Cache>)>,
}

impl Automata {
    fn new(hir: &Hir) -> Result<Self, String> {
        let config = thompson::Config::new()
            .utf8(hir.properties().is_utf8())
            .which_captures(WhichCaptures::Implicit)
            .nfa_size_limit(Some(MAX_BYTES));
        let nfa = thompson::Compiler::new().configure(config).build_from_hir(hir);
        let nfa = nfa.map_err(|_| format!("the pattern compiles to over {} MiB: repeat less", MAX_BYTES >> 20))?;
        let prefilter = Prefilter::from_hir_prefix(MatchKind::LeftmostFirst, hir).filter(Prefilter::is_fast);
        let config = DFA::config()
            .cache_capacity((CACHE_BYTES_PER_STATE * nfa.states().len()).clamp(CACHE_BYTES[0], CACHE_BYTES[1]))
            .prefilter(prefilter.clone())
            .unicode_word_boundary(true)
            .skip_cache_capacity_check(true)
            .minimum_cache_clear_count(Some(3))
            .minimum_bytes_per_state(Some(10));
        let dfa = DFA::builder().configure(config).build_from_nfa(nfa.clone()).map_err(|cause| cause.to_string())?;
        let pike_vm = PikeVM::builder().configure(PikeVM::config().prefilter(prefilter)).build_from_nfa(nfa);
        Ok(Self { dfa, pike_vm: pike_vm.map_err(|cause| cause.to_string())?, caches: Pool::new(Default::default) })
    }

    fn is_match(&self, text: &[u8]) -> bool {
        let input = Input::new(text).earliest(true);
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
            let pattern = Pattern::new(source.clone(), ParserBuilder::new());
            for text in &texts {
                assert_eq!(pattern.is_match(text.as_bytes()), regex.is_match(text), "{source:?} {text:?}");
                outcomes[usize::from(regex.is_match(text))] += 1;
            }
        }
        assert!(outcomes.iter().all(|count| *count > 2000), "{outcomes:?}");
    }

    #[test]
    fn a_huge_one_is_refused_and_none_of_a_safe_size_is() {
        let pattern = |source: String| Pattern::new(source, ParserBuilder::new());
        let refusal = pattern(r"(?:\w{100}){100}".into()).compile();
        assert_eq!(refusal.unwrap_err(), "the pattern compiles to over 10 MiB: repeat less");
        for part in [r"\w", ".", "a", "(?i:k)", "(a|b*|)", r"[\x{80}-\x{10fffe}]", r"\b."] {
            let times = SAFE_SIZE / size(&pattern(part.into()).parse().unwrap());
            assert_eq!(pattern(format!("(?:{part}){{0,{times}}}")).compile(), Ok(()), "{part}");
        }
    }
}
