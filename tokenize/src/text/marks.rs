//! Looks for a few short strings in one pass, so that a text which has none of them costs next to nothing.

use regex_automata::util::prefilter::Prefilter;
use regex_automata::{MatchKind, Span};

/// Unlike an Aho-Corasick automaton, a prefilter uses vector instructions wherever the processor has them.
pub(crate) struct Marks(Prefilter);

impl Marks {
    pub(crate) fn new(marks: &[&str]) -> Self {
        Self(Prefilter::new(MatchKind::LeftmostFirst, marks).expect("there are marks, and none is empty"))
    }

    /// Where each starts.
    pub(crate) fn places<'a>(&'a self, text: &'a [u8]) -> impl Iterator<Item = usize> + 'a {
        let mut start = 0;
        std::iter::from_fn(move || {
            let found = self.0.find(text, Span { start, end: text.len() })?;
            start = found.end;
            Some(found.start)
        })
    }

    pub(crate) fn are_in(&self, text: &str) -> bool {
        self.places(text.as_bytes()).next().is_some()
    }
}
