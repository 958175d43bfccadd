//! What stays the same from one copy of a campaign to the next.
//!
//! It is a MinHash of the word pairs in the author's own text, with the digests of attachments of 1 KB or more.

use serde::{Deserialize, Serialize};

const BINS: usize = 128;
const TEXT_BANDS: usize = 28;
/// In a bin, marks an item from the start of the text. The other bits are its value, which is 0 in an empty bin.
const LEAD: u8 = 0x80;

/// The least Jaccard similarity of two copies' shingles.
const MIN_SIMILARITY: f32 = 0.45;
/// The least share of the first third of a text that a copy has too. Messages that share only a footer have none of it.
const MIN_LEAD_SHARE: f32 = 0.3;
/// The least share, and number, of a campaign's unusual shingles that a copy has too.
const MIN_UNUSUAL_SHARE: f32 = 0.4;
const MIN_UNUSUAL: u32 = 5;

/// A set of hashes in 128 bytes: MinHash with one permutation. Each bin has a few bits of the least hash that fell in it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sketch([[u8; 32]; BINS / 32]);

fn bin(hash: u64) -> usize {
    (hash >> 57) as usize
}

fn value(hash: u64) -> u8 {
    (hash as u8 & !LEAD).max(1)
}

fn share(part: u128, whole: u128) -> f32 {
    (part & whole).count_ones() as f32 / whole.count_ones().max(1) as f32
}

impl Sketch {
    /// The first `lead` hashes are marked as such.
    pub fn of(hashes: impl IntoIterator<Item = u64>, lead: usize) -> Self {
        let mut least = [u64::MAX; BINS];
        for (at, hash) in hashes.into_iter().enumerate() {
            // Where a hash is in the lead and after it too, the lead wins.
            let ranked = hash << 7 | u64::from(at >= lead);
            least[bin(hash)] = least[bin(hash)].min(ranked);
        }
        let mut sketch = Self::default();
        for (bin, ranked) in sketch.0.as_flattened_mut().iter_mut().zip(least).filter(|(_, ranked)| *ranked != u64::MAX)
        {
            *bin = value(ranked >> 7) | if ranked & 1 == 0 { LEAD } else { 0 };
        }
        sketch
    }

    /// Each bin that is not empty, with its value.
    pub fn samples(&self) -> impl Iterator<Item = (usize, u8)> {
        self.0.as_flattened().iter().map(|bin| bin & !LEAD).enumerate().filter(|(_, value)| *value != 0)
    }

    /// The bin that has `hash` as its sample, as a mask. Now and then it is another hash that looks the same.
    pub fn bin_holding(&self, hash: u64) -> u128 {
        u128::from(self.0.as_flattened()[bin(hash)] & !LEAD == value(hash)) << bin(hash)
    }

    fn mask(&self, other: &Self, holds: impl Fn(u8, u8) -> bool) -> u128 {
        let row = |(ours, theirs): (&[u8; 32], &[u8; 32])| {
            ours.iter().zip(theirs).enumerate().fold(0u32, |mask, (bit, (a, b))| mask | u32::from(holds(*a, *b)) << bit)
        };
        self.0.iter().zip(&other.0).map(row).rfold(0, |mask, row| mask << 32 | u128::from(row))
    }

    fn common(&self, other: &Self) -> u128 {
        self.mask(other, |a, b| a != 0 && (a ^ b) & !LEAD == 0)
    }

    /// Estimates the Jaccard similarity of the two sets.
    pub fn similarity(&self, other: &Self) -> f32 {
        share(self.common(other), self.mask(other, |a, b| a | b != 0))
    }
}

/// Empty for a message that has too little in it to be told from others.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint {
    /// Of the pairs of words in the author's own text.
    pub text: Option<Sketch>,
    /// The bins of `text` whose pairs are usual in ham. Only the trainer knows them.
    pub usual: u128,
    /// The tokens of its attachments' digests.
    pub files: Vec<u64>,
}

impl Fingerprint {
    pub const MAX_FILES: usize = 4;
    pub const BANDS: usize = TEXT_BANDS + Self::MAX_FILES;

    /// A key for each band of three samples of its text, and one for each file. Copies share at least one. Is 0 where there is none.
    pub fn bands(&self) -> [u32; Self::BANDS] {
        let key = |value: u64| (value.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32 | 1;
        let mut keys = [0; Self::BANDS];
        let mut samples = [0; BINS];
        let mut count = 0;
        for (bin, value) in self.text.iter().flat_map(|text| text.samples()) {
            samples[count] = (bin as u64) << 8 | u64::from(value);
            count += 1;
        }
        // A band takes the next samples that there are, so that short texts, with many empty bins, have keys too.
        for band in (0..TEXT_BANDS).filter(|_| count > 0) {
            let first = samples[..count].partition_point(|sample| (sample >> 8) as usize * TEXT_BANDS < band * BINS);
            keys[band] = key((first..first + 3).fold(band as u64, |all, at| all << 16 | samples[at % count]));
        }
        keys[TEXT_BANDS..].iter_mut().zip(&self.files).for_each(|(slot, file)| *slot = key(*file));
        keys
    }

    /// Those that are kept on disk, where each costs a write. Half of the text's still find 97% of copies at a similarity of 0.6.
    pub fn lasting_bands(&self) -> impl Iterator<Item = u32> + use<> {
        let bands = self.bands().into_iter().enumerate();
        bands.filter(|(place, band)| *band != 0 && (place % 2 == 0 || *place >= TEXT_BANDS)).map(|(_, band)| band)
    }

    pub fn is_empty(&self) -> bool {
        self.text.is_none() && self.files.is_empty()
    }

    /// From 0 to 1, if the two are copies of one another.
    pub fn resemblance(&self, other: &Self) -> Option<f32> {
        if self.files.iter().any(|file| other.files.contains(file)) {
            return Some(1.0);
        }
        let (ours, theirs) = self.text.as_ref().zip(other.text.as_ref())?;
        let similarity = Some(ours.similarity(theirs)).filter(|similarity| *similarity >= MIN_SIMILARITY)?;
        let common = ours.common(theirs);
        let telling = |(text, usual): (&Sketch, u128)| {
            let unusual = text.mask(text, |bin, _| bin != 0) & !usual;
            share(common, text.mask(text, |bin, _| bin >= LEAD)) >= MIN_LEAD_SHARE
                && share(common, unusual) >= MIN_UNUSUAL_SHARE
                && (common & unusual).count_ones() >= MIN_UNUSUAL
        };
        [(ours, self.usual), (theirs, other.usual)].into_iter().all(telling).then_some(similarity)
    }

    /// A key that most close copies share.
    pub fn anchor(&self) -> String {
        match self.text.and_then(|text| text.samples().next()) {
            Some((bin, value)) => format!("{bin}-{value}"),
            None => self.files.first().map(u64::to_string).unwrap_or_default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    fn hashes(numbers: impl Iterator<Item = u64>) -> Vec<u64> {
        numbers.map(|number| xxhash_rust::xxh3::xxh3_64(&number.to_le_bytes())).collect()
    }

    fn text(parts: [Range<u64>; 2]) -> Fingerprint {
        let hashes = hashes(parts.into_iter().flatten());
        Fingerprint { text: Some(Sketch::of(hashes.clone(), hashes.len() / 3)), ..Fingerprint::default() }
    }

    #[test]
    fn similarity_estimates_the_share_in_common() {
        for (size, shift) in [(30, 0), (30, 10), (300, 100), (3000, 1000), (3000, 2000), (3000, 3000)] {
            let estimate = |start: u64| {
                let [first, second] = [start, start + shift].map(|from| Sketch::of(hashes(from..from + size), 0));
                first.similarity(&second)
            };
            let exact = (size - shift) as f32 / (size + shift) as f32;
            // With 128 bins, one estimate has a standard error of up to 0.044.
            let squares: f32 = (0..50).map(|round| (estimate(round * 10_000) - exact).powi(2)).sum();
            assert!((squares / 50.0).sqrt() < 0.055, "{size} {shift}");
        }
    }

    #[test]
    fn a_shared_start_is_a_copy_and_a_shared_end_is_not() {
        assert!(text([0..140, 1000..1060]).resemblance(&text([0..140, 2000..2060])).is_some());
        assert_eq!(text([1000..1060, 0..140]).resemblance(&text([2000..2060, 0..140])), None);
    }

    #[test]
    fn what_is_usual_in_ham_is_no_likeness() {
        let mut campaign = text([1000..1020, 0..400]);
        let other = text([2000..2020, 0..400]);
        assert!(campaign.resemblance(&other).is_some());
        campaign.usual = hashes(0..400).iter().fold(0, |mask, hash| mask | campaign.text.unwrap().bin_holding(*hash));
        assert_eq!(campaign.resemblance(&other), None);
    }
}
