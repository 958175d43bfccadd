//! The rules' share of [`crate::fuzzing`].

use std::hint::black_box;

use super::loosening::SharedGroups;
use super::perl_pattern::PerlPattern;
use super::sieve::{Scratch, Sieve};

/// Compiles a rule's pattern, finds the clues that it needs, and tries both on a text.
pub fn pattern(source: &str, text: &[u8]) {
    if let Ok((pattern, need)) = PerlPattern::new(source, 1, &mut SharedGroups::default()) {
        black_box((Sieve::new(&[need]).candidates(text, &mut Scratch::default()), pattern.count(text, 0)));
    }
}
