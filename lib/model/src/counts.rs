//! In how many ham and spam messages each token has been seen.
//!
//! A bucket has four slots of two cells. The first cell is the token's tag and the lesson that last counted it; the
//! second is its two counts. A new token takes the slot that is worth least, so the table never grows.

use siftline_records::{Features, Label};

use crate::cells::{BUCKET_CELLS, Cells, Changed, pack, unpack};

/// A token that is not seen for this many lessons is worth half as much.
const HALF_LIFE: i64 = 100_000;

/// Never 0, which marks an empty slot.
fn tag(token: u64) -> u32 {
    token as u32 | 1
}

/// Tokens travel without the other bits of their tags.
#[inline]
fn holds(head: u64, token: u64) -> bool {
    (head as u32 ^ tag(token)) & Features::TAG_MASK == 0
}

fn find(bucket: &[u64], token: u64) -> Option<usize> {
    (0..BUCKET_CELLS).step_by(2).find(|&slot| holds(bucket[slot], token))
}

/// Indexed by [`Label`].
pub(crate) fn get(cells: &Cells, token: u64) -> Option<[f32; 2]> {
    let bucket = &cells.all()[cells.geometry.bucket(token)..][..BUCKET_CELLS];
    find(bucket, token).map(|slot| unpack(bucket[slot + 1]))
}

/// Asks for a message's buckets all at once, so that their misses overlap.
#[inline]
pub(crate) fn prefetch(cells: &Cells, features: &Features) {
    features.tokens.iter().for_each(|view| cells.prefetch(view.iter().map(|token| cells.geometry.bucket(*token))));
}

/// Visits each token's counts, which are zero for a token that is not known. It has no branch to mispredict.
#[inline]
pub(crate) fn get_each(cells: &Cells, tokens: &[u64], mut visit: impl FnMut([f32; 2])) {
    let buckets = cells.all().as_chunks::<BUCKET_CELLS>().0;
    let geometry = cells.geometry;
    for &token in tokens {
        let slots = buckets[geometry.bucket(token) / BUCKET_CELLS].as_chunks::<2>().0;
        // A model that was trained on whole tags can have two that now look alike. The first counts, as in `find`.
        let own =
            |found, [head, counts]: &[u64; 2]| std::hint::select_unpredictable(holds(*head, token), *counts, found);
        visit(unpack(slots.iter().rfold(0, own)));
    }
}

/// A negative `amount` takes an earlier one back.
#[inline]
pub(crate) fn add(cells: &mut Cells, changed: &mut Changed, token: u64, label: Label, amount: f32, lesson: u32) {
    change(cells, changed, token, lesson, |mut counts| {
        counts[label as usize] = (counts[label as usize] + amount).max(0.0);
        counts
    });
}

/// A token that is not known has zeros, and one that is given zeros is dropped.
#[inline]
pub(crate) fn change(
    cells: &mut Cells,
    changed: &mut Changed,
    token: u64,
    lesson: u32,
    new: impl FnOnce([f32; 2]) -> [f32; 2],
) {
    let start = cells.geometry.bucket(token);
    let bucket = &mut cells.all_mut()[start..][..BUCKET_CELLS];
    let found = find(bucket, token);
    let counts = new(found.map_or([0.0; 2], |slot| unpack(bucket[slot + 1])));
    let Some(slot) = found.or_else(|| (counts != [0.0; 2]).then(|| least_worth(bucket, lesson))) else { return };
    bucket[slot] = if counts == [0.0; 2] { 0 } else { u64::from(tag(token)) | u64::from(lesson) << 32 };
    bucket[slot + 1] = pack(counts);
    changed.mark(start + slot);
    changed.mark(start + slot + 1);
}

/// An empty slot is worth least of all.
fn least_worth(bucket: &[u64], lesson: u32) -> usize {
    // A float's bits rise nearly as its logarithm does, by 2^23 for each doubling.
    let log_worth = |slot: &usize| {
        let [ham, spam] = unpack(bucket[slot + 1]);
        let age = lesson.wrapping_sub((bucket[*slot] >> 32) as u32);
        i64::from((ham + spam).to_bits()) - i64::from(age) * ((1 << 23) / HALF_LIFE)
    };
    (0..BUCKET_CELLS).step_by(2).min_by_key(log_worth).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cells::Geometry;

    #[test]
    fn a_full_bucket_keeps_a_common_token_until_it_is_stale() {
        let geometry = Geometry::within(bytesize::ByteSize(0));
        let mut cells = Cells::zeroed(geometry).unwrap();
        let mut changed = Changed::none(geometry);
        let mut flood = |cells: &mut Cells, lesson| {
            add(cells, &mut changed, 0, Label::Ham, if lesson == 0 { 50.0 } else { -0.0 }, 0);
            (1..100).for_each(|token| add(cells, &mut changed, token * 2, Label::Spam, 1.0, lesson));
        };
        flood(&mut cells, 0);
        assert_eq!(get(&cells, 0), Some([50.0, 0.0]));
        flood(&mut cells, 1_000_000);
        assert_eq!(get(&cells, 0), None);
    }
}
