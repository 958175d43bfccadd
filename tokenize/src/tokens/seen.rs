//! A set of token hashes. It is faster than a general one, since its keys are hashes and are never removed.

use std::hash::{BuildHasher, RandomState};

const MIN_SLOTS: usize = 2048;

pub(super) struct Seen {
    /// A power of two of them, at most a third full. 0 is empty.
    slots: Vec<u64>,
    count: usize,
    /// Random, so that a sender cannot choose tokens that fall together.
    factor: u64,
}

impl Default for Seen {
    fn default() -> Self {
        Self { slots: vec![0; MIN_SLOTS], count: 0, factor: RandomState::new().hash_one(0) | 1 }
    }
}

impl Seen {
    /// Empties it, with room for about this many.
    pub(super) fn reset(&mut self, expected: usize) {
        self.slots.clear();
        self.slots.resize((4 * expected).next_power_of_two().max(MIN_SLOTS), 0);
        self.count = 0;
    }

    /// Where the hash is, or where it would go.
    #[inline]
    fn place(&self, key: u64) -> usize {
        let mask = self.slots.len() - 1;
        let mut at = (key.wrapping_mul(self.factor) >> 40) as usize & mask;
        // One test for both ends of the search, which nearly always passes at once.
        while (self.slots[at] ^ key).min(self.slots[at]) != 0 {
            at = (at + 1) & mask;
        }
        at
    }

    pub(super) fn contains(&self, hash: u64) -> bool {
        self.slots[self.place(hash | 1)] != 0
    }

    /// Returns whether it is new.
    #[inline]
    pub(super) fn insert(&mut self, hash: u64) -> bool {
        let at = self.place(hash | 1);
        let is_new = std::mem::replace(&mut self.slots[at], hash | 1) == 0;
        self.count += usize::from(is_new);
        if self.count * 3 > self.slots.len() {
            self.grow();
        }
        is_new
    }

    /// Adds the hashes, and appends those that are new to `kept`.
    pub(super) fn keep_new(&mut self, hashes: &[u64], kept: &mut Vec<u64>) {
        while (self.count + hashes.len()) * 3 > self.slots.len() {
            self.grow();
        }
        let before = kept.len();
        kept.resize(before + hashes.len(), 0);
        let room = &mut kept[before..];
        let mut count = 0;
        for &hash in hashes {
            let at = self.place(hash | 1);
            room[count] = hash;
            count += usize::from(std::mem::replace(&mut self.slots[at], hash | 1) == 0);
        }
        kept.truncate(before + count);
        self.count += count;
    }

    #[cold]
    fn grow(&mut self) {
        let mut old = std::mem::take(&mut self.slots);
        self.reset(old.len());
        // A filter with a branch would be mispredicted at every third slot.
        let mut count = 0;
        for at in 0..old.len() {
            old[count] = old[at];
            count += usize::from(old[at] != 0);
        }
        old[..count].iter().for_each(|key| _ = self.insert(*key));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_general_set_as_it_grows() {
        let mut seen = Seen::default();
        let mut general = std::collections::HashSet::new();
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..100_000 {
            let hash = fastrand::Rng::with_seed(rng.u64(..50_000)).u64(..);
            assert_eq!((seen.contains(hash), seen.insert(hash)), (general.contains(&hash), general.insert(hash)));
        }
    }
}
