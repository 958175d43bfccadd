//! Looks for a few short strings in one pass, so that a text which has none of them costs next to nothing.

use aho_corasick::{AhoCorasick, MatchKind};

pub(crate) fn any_of(marks: &[&str]) -> AhoCorasick {
    // Only this kind of matching uses vector instructions.
    AhoCorasick::builder().match_kind(MatchKind::LeftmostFirst).build(marks).expect("the marks are few and short")
}
