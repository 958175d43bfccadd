//! A message as the logistic regression sees it: groups of 32-bit keys, each group with its own scale.

use siftline_records::{Features, View};

/// Each detector has two experts, which learn apart. Otherwise a familiar header would leave nothing to be learnt from
/// the body, and spam that came the same way would pass.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Expert {
    Header,
    Body,
}

impl Expert {
    pub(crate) const ALL: [Self; 2] = [Self::Header, Self::Body];

    pub(crate) fn of(view: View) -> Self {
        match view {
            View::Header | View::Route | View::Fact => Self::Header,
            View::Word | View::Pair | View::Markup | View::Link => Self::Body,
        }
    }
}

/// The length of a view's vector, however many features it has. Markup comes in large sets that say one thing.
pub(crate) fn length(view: View) -> f32 {
    match view {
        View::Word => 3.5,
        View::Route | View::Fact => 1.4,
        View::Header | View::Pair | View::Link => 1.0,
        View::Markup => 0.3,
    }
}

pub(crate) fn scale(length: f32, features: usize) -> f32 {
    length / (features.max(1) as f32).sqrt()
}

pub(crate) fn key(token: u64) -> u32 {
    (token >> 32) as u32
}

const GROUPS: usize = View::ALL.len() + 3;
/// Bounds the pairs of facts, whatever a record holds.
const MAX_FACTS: usize = 64;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Group<'a> {
    /// The value of each of its features.
    pub(crate) scale: f32,
    pub(crate) keys: &'a [u32],
}

pub struct Example {
    keys: Vec<u32>,
    /// Each group's expert, its length, and its end in `keys`. The views come first.
    groups: [(Expert, f32, usize); GROUPS],
}

impl Example {
    pub fn new(features: &Features) -> Self {
        let facts = &features.view(View::Fact)[..features.view(View::Fact).len().min(MAX_FACTS)];
        let listed = features.tokens.iter().map(Vec::len).chain(features.grams.iter().map(Vec::len)).sum::<usize>();
        let mut keys = Vec::with_capacity(listed + facts.len() * facts.len() / 2);
        let groups = std::array::from_fn(|group| {
            let (expert, length) = match (View::ALL.get(group), group.saturating_sub(View::ALL.len())) {
                (Some(&view), _) => {
                    keys.extend(features.view(view).iter().copied().map(key));
                    (Expert::of(view), length(view))
                }
                (None, grams @ (0 | 1)) => {
                    keys.extend_from_slice(&features.grams[grams]);
                    (Expert::ALL[grams], 1.0)
                }
                // Facts in pairs tell the body's expert what kind of sender it is reading.
                (None, _) => {
                    for (at, first) in facts.iter().enumerate() {
                        keys.extend(facts[..at].iter().map(|second| key((first | 1).wrapping_mul(second | 1))));
                    }
                    (Expert::Body, 1.0)
                }
            };
            (expert, length, keys.len())
        });
        Self { keys, groups }
    }

    /// How much memory it takes.
    pub fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.keys[..])
    }

    pub(crate) fn keys(&self) -> &[u32] {
        &self.keys
    }

    /// The body's groups, as if its text had only these words.
    pub(crate) fn groups_with<'a>(&'a self, words: &'a [u32]) -> impl Iterator<Item = Group<'a>> {
        // The body's first two groups are its words and their pairs.
        let words = Group { scale: scale(length(View::Word), words.len()), keys: words };
        self.groups(Expert::Body).skip(2).chain([words])
    }

    pub(crate) fn groups(&self, expert: Expert) -> impl Iterator<Item = Group<'_>> {
        let mut start = 0;
        self.groups.iter().filter_map(move |&(own, length, end)| {
            let keys = &self.keys[std::mem::replace(&mut start, end)..end];
            (own == expert).then(|| Group { scale: scale(length, keys.len()), keys })
        })
    }
}
