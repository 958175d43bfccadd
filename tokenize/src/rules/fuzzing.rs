//! The rules' share of [`crate::fuzzing`].

use std::hint::black_box;

use super::literals::Literals;
use super::perl_pattern::PerlPattern;

/// Compiles a rule's pattern, finds the words that it needs, and tries both on a text.
pub fn pattern(source: &str, text: &[u8]) {
    if let Ok((pattern, hir)) = PerlPattern::new(source, 1) {
        black_box((Literals::new([&hir].into_iter()).candidates(text), pattern.count([text].into_iter())));
    }
}
