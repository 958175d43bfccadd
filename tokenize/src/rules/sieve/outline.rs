//! An expression's matches, drawn as one row of sets of bytes. Every match fits the outline, and so do other texts.

use regex_syntax::hir::{Class, Hir, HirKind, Repetition};

use super::byte_set::ByteSet;

/// What is repeated more often than this is drawn as if it could go on for ever.
const MAX_REPEATS: u32 = 8;
/// Nested repeats would otherwise multiply.
const MAX_REPEATED_LINKS: usize = 32;
const CONTINUATIONS: ByteSet = ByteSet::range(0x80..=0xbf);

/// One byte of `first`, and then any number of `more`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::rules) struct Link {
    pub(super) first: ByteSet,
    pub(super) more: ByteSet,
}

#[derive(Default)]
pub(in crate::rules) struct Outline {
    /// Any number of these can come before the first link.
    lead: ByteSet,
    pub(super) links: Vec<Link>,
}

fn first_byte(character: char) -> u8 {
    character.encode_utf8(&mut [0; 4]).as_bytes()[0]
}

fn bytes_of(links: &[Link]) -> ByteSet {
    links.iter().map(|link| link.first | link.more).collect()
}

impl Outline {
    pub(in crate::rules) fn of(hir: &Hir) -> Self {
        let mut outline = Self::default();
        outline.add(hir);
        outline
    }

    pub(in crate::rules) fn to_hir(&self) -> Hir {
        let any_number = |set: ByteSet| match set == ByteSet::default() {
            true => Hir::empty(),
            false => Hir::repetition(Repetition { min: 0, max: None, greedy: true, sub: set.to_hir().into() }),
        };
        let links = self.links.iter().flat_map(|link| [link.first.to_hir(), any_number(link.more)]);
        Hir::concat(std::iter::once(any_number(self.lead)).chain(links).collect())
    }

    fn add(&mut self, hir: &Hir) {
        match hir.kind() {
            HirKind::Empty | HirKind::Look(_) => {}
            HirKind::Literal(literal) => literal.0.iter().for_each(|byte| self.require(ByteSet::of(*byte))),
            HirKind::Class(Class::Bytes(class)) => {
                self.require(class.iter().map(|range| ByteSet::range(range.start()..=range.end())).collect());
            }
            HirKind::Class(Class::Unicode(class)) => {
                let firsts =
                    class.iter().map(|range| ByteSet::range(first_byte(range.start())..=first_byte(range.end())));
                self.require(firsts.collect());
                self.allow(if class.is_ascii() { ByteSet::default() } else { CONTINUATIONS });
            }
            HirKind::Capture(capture) => self.add(&capture.sub),
            HirKind::Concat(parts) => parts.iter().for_each(|part| self.add(part)),
            HirKind::Repetition(Repetition { min, max, sub, .. }) => {
                let once = Self::of(sub);
                let room = (MAX_REPEATED_LINKS / once.links.len().max(1)).max(1) as u32;
                let times = MAX_REPEATS.min(room).min(*min);
                (0..times).for_each(|_| self.append(&once));
                if times == 0 || *max != Some(times) {
                    self.allow(once.lead | bytes_of(&once.links));
                }
            }
            HirKind::Alternation(branches) => {
                self.append(&branches.iter().map(Self::of).reduce(Self::overlay).unwrap_or_default());
            }
        }
    }

    fn require(&mut self, first: ByteSet) {
        self.links.push(Link { first, more: ByteSet::default() });
    }

    /// Lets any number of these bytes come next.
    fn allow(&mut self, bytes: ByteSet) {
        *self.links.last_mut().map_or(&mut self.lead, |link| &mut link.more) |= bytes;
    }

    fn append(&mut self, next: &Self) {
        self.allow(next.lead);
        self.links.extend(&next.links);
    }

    /// One that the matches of either fit.
    fn overlay(self, other: Self) -> Self {
        let (mut shorter, longer) = if self.links.len() <= other.links.len() { (self, other) } else { (other, self) };
        shorter.lead |= longer.lead;
        for (own, link) in shorter.links.iter_mut().zip(&longer.links) {
            own.first |= link.first;
            own.more |= link.more;
        }
        shorter.allow(bytes_of(&longer.links[shorter.links.len()..]));
        shorter
    }
}
