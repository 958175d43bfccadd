//! A set of bytes, and how much of ordinary text is in it.

use std::ops::{BitOr, BitOrAssign, RangeInclusive};

use regex_syntax::hir::{Class, ClassBytes, ClassBytesRange, Hir};

/// A bit for each ASCII byte, and one for each other.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct ByteSet([u128; 2]);

const CAPITALS: u128 = ByteSet::range(b'A'..=b'Z').0[0];
const SMALL_LETTERS: u128 = ByteSet::range(b'a'..=b'z').0[0];
const CASE_DISTANCE: u8 = b'a' - b'A';

/// The rough share of text that each byte of these kinds makes up. It only chooses among clues, so a wrong one costs time.
/// The bytes of other scripts are rare in English, and common where a site has rules for them.
const SHARES: [(ByteSet, f32); 6] = [
    (ByteSet::range(b'a'..=b'z'), 0.05),
    (ByteSet::range(b' '..=b' '), 0.15),
    (ByteSet::range(b'0'..=b'9'), 0.002),
    (ByteSet::range(b'A'..=b'Z'), 0.002),
    (ByteSet::range(b'!'..=b'/'), 0.004),
    (ByteSet::range(0..=0xff), 0.002),
];

impl ByteSet {
    pub(super) const fn range(bytes: RangeInclusive<u8>) -> Self {
        /// The bits of the half that starts at `first`, for the bytes before `end`.
        const fn before(end: u32, first: u32) -> u128 {
            match 1u128.checked_shl(end.saturating_sub(first)) {
                Some(bit) => bit - 1,
                None => u128::MAX,
            }
        }
        let (start, end) = (*bytes.start() as u32, *bytes.end() as u32 + 1);
        Self([before(end, 0) & !before(start, 0), before(end, 128) & !before(start, 128)])
    }

    pub(super) fn of(byte: u8) -> Self {
        Self::range(byte..=byte)
    }

    pub(super) fn iter(self) -> impl Iterator<Item = u8> {
        self.0.into_iter().zip([0, 128]).flat_map(|(bits, first)| {
            let left = std::iter::successors(Some(bits), |bits| Some(bits & bits.wrapping_sub(1)));
            left.take_while(|bits| *bits != 0).map(move |bits| first + bits.trailing_zeros() as u8)
        })
    }

    pub(super) fn in_any_case(self) -> Self {
        let [ascii, others] = self.0;
        Self([ascii | (ascii & CAPITALS) << CASE_DISTANCE | (ascii & SMALL_LETTERS) >> CASE_DISTANCE, others])
    }

    pub(super) fn share(self) -> f32 {
        let shared = |kind: Self| (self.0[0] & kind.0[0]).count_ones() + (self.0[1] & kind.0[1]).count_ones();
        SHARES.iter().map(|(kind, share)| shared(*kind) as f32 * share).sum::<f32>().min(1.0)
    }

    pub(super) fn to_hir(self) -> Hir {
        Hir::class(Class::Bytes(ClassBytes::new(self.iter().map(|byte| ClassBytesRange::new(byte, byte)))))
    }
}

impl BitOr for ByteSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self([self.0[0] | other.0[0], self.0[1] | other.0[1]])
    }
}

impl BitOrAssign for ByteSet {
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

impl FromIterator<Self> for ByteSet {
    fn from_iter<I: IntoIterator<Item = Self>>(sets: I) -> Self {
        sets.into_iter().fold(Self::default(), BitOr::bitor)
    }
}
