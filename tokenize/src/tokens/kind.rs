//! A token's kind, which sets its view and the seed of its hash.

use siftline_records::View;
use xxhash_rust::const_xxh3;
use xxhash_rust::xxh3::xxh3_64;

/// What is written before a token's `*`. The same word in two kinds is two tokens.
#[derive(Clone, Copy)]
pub(crate) struct Kind<'a> {
    pub(super) view: View,
    pub(super) name: &'a str,
    pub(super) seed: u64,
}

impl<'a> Kind<'a> {
    pub(super) const FLAG: Kind<'static> = Kind::fact("is");

    pub(crate) const fn new(view: View, name: &'a str) -> Self {
        Self { view, name, seed: const_xxh3::xxh3_64(name.as_bytes()) }
    }

    /// The same as `new`, and faster for a name that is known only at run time.
    pub(crate) fn named(view: View, name: &'a str) -> Self {
        Self { view, name, seed: xxh3_64(name.as_bytes()) }
    }

    pub(crate) const fn markup(name: &'a str) -> Self {
        Self::new(View::Markup, name)
    }

    pub(crate) const fn link(name: &'a str) -> Self {
        Self::new(View::Link, name)
    }

    pub(crate) const fn fact(name: &'a str) -> Self {
        Self::new(View::Fact, name)
    }
}
