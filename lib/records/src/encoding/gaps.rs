//! A sorted list of hashes in few bits: the gaps between them in Rice's code, without the bits that are zero in all.
//!
//! A hash is a *key*, which is its high half, and a *tag*. A list is the bits of a key and of a tag (a byte each), its
//! length (4 bytes, little-endian), and then for each hash: the gap's high bits in unary, its low bits, and the tag.
//! Bits fill each byte from its lowest.
//!
//! The default model uses 22 bits of a key, and 14 of a tag. 24 bits of a key are sent, which is enough for a model
//! four times as large. A tokenizer takes the model's size from the classifiers' heartbeats, or from its own
//! `model.size` if that needs more bits. It sends all 32 while it has heard from none, and for a size that is no power
//! of two.

/// The most bits that are written or read at once. Nearly always a whole hash fits.
const MAX_WIDTH: u32 = 56;

struct BitWriter {
    /// There is room for all that will be written, and for a word more.
    bytes: Vec<u8>,
    /// The byte that `pending` belongs in.
    position: usize,
    pending: u64,
    count: u32,
}

impl BitWriter {
    #[inline]
    fn put(&mut self, value: u64, width: u32) {
        self.pending |= value << self.count;
        self.count += width;
        self.bytes[self.position..self.position + 8].copy_from_slice(&self.pending.to_le_bytes());
        self.position += self.count as usize / 8;
        self.pending >>= self.count / 8 * 8;
        self.count %= 8;
    }

    /// So many zeros, and a one.
    fn put_unary(&mut self, mut zeros: u64) {
        while zeros >= MAX_WIDTH.into() {
            self.put(0, MAX_WIDTH);
            zeros -= u64::from(MAX_WIDTH);
        }
        self.put(1 << zeros, zeros as u32 + 1);
    }

    fn finish(mut self) -> Vec<u8> {
        self.bytes.truncate(self.position + usize::from(self.count > 0));
        self.bytes
    }
}

struct BitReader<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl BitReader<'_> {
    /// At least the next 57 bits. Past the end they are zero.
    #[inline]
    fn peek(&self) -> u64 {
        let rest = self.bytes.get(self.position / 8..).unwrap_or_default();
        let word = match rest.first_chunk() {
            Some(word) => u64::from_le_bytes(*word),
            None => rest.iter().rfold(0, |word, byte| word << 8 | u64::from(*byte)),
        };
        word >> (self.position % 8)
    }

    fn take(&mut self, width: u32) -> u64 {
        let value = self.peek() & mask(width);
        self.position += width as usize;
        value
    }

    fn take_unary(&mut self) -> Option<u64> {
        let start = self.position;
        while self.position < 8 * self.bytes.len() {
            let zeros = self.peek().trailing_zeros().min(MAX_WIDTH);
            self.position += zeros as usize;
            if zeros < MAX_WIDTH {
                self.position += 1;
                return Some((self.position - start - 1) as u64);
            }
        }
        None
    }

    /// A gap's high bits, its low bits, and a tag.
    #[inline]
    fn take_hash(&mut self, low_bits: u32, tag_bits: u32) -> Option<[u64; 3]> {
        let word = self.peek();
        let high = word.trailing_zeros();
        let width = high + 1 + low_bits + tag_bits;
        if width > MAX_WIDTH {
            return Some([self.take_unary()?.min(1 << 32), self.take(low_bits), self.take(tag_bits)]);
        }
        self.position += width as usize;
        let rest = word >> (high + 1);
        Some([high.into(), rest & mask(low_bits), rest >> low_bits & mask(tag_bits)])
    }
}

fn mask(width: u32) -> u64 {
    (1 << width) - 1
}

/// About the logarithm of the mean gap. However the keys lie, the unary parts then take at most 3 bits for each.
fn low_bits(key_bits: u32, count: u32) -> u32 {
    key_bits.saturating_sub(count.max(1).ilog2() + 1)
}

/// A list whose keys are out of order comes back sorted.
pub(crate) fn encode(hashes: &[u64]) -> Vec<u8> {
    if !hashes.is_sorted_by_key(|hash| hash >> 32) {
        let mut sorted = hashes.to_vec();
        sorted.sort_unstable();
        return encode(&sorted);
    }
    let used = hashes.iter().fold(0, |used, hash| used | hash);
    let key_bits = 32 - ((used >> 32) as u32).trailing_zeros();
    let tag_bits = 32 - (used as u32).leading_zeros();
    let count = hashes.len() as u32;
    let low_bits = low_bits(key_bits, count);

    let mut bytes = vec![key_bits as u8, tag_bits as u8];
    bytes.extend(count.to_le_bytes());
    let position = bytes.len();
    bytes.resize(position + hashes.len() * (3 + low_bits + tag_bits) as usize / 8 + 9, 0);
    let mut writer = BitWriter { bytes, position, pending: 0, count: 0 };
    let mut previous = 0;
    for hash in hashes {
        let key = hash >> 32 >> (32 - key_bits);
        let gap = key - previous;
        previous = key;
        let high = gap >> low_bits;
        let low = gap & mask(low_bits);
        let tag = hash & mask(32);
        let width = high + u64::from(1 + low_bits + tag_bits);
        if width <= MAX_WIDTH.into() {
            writer.put(((tag << low_bits | low) << 1 | 1) << high, width as u32);
        } else {
            writer.put_unary(high);
            writer.put(low, low_bits);
            writer.put(tag, tag_bits);
        }
    }
    writer.finish()
}

/// None if it is damaged.
pub(crate) fn decode(bytes: &[u8]) -> Option<Vec<u64>> {
    let (&[key_bits, tag_bits], rest) = bytes.split_first_chunk()?;
    let (count, bytes) = rest.split_first_chunk()?;
    let count = u32::from_le_bytes(*count);
    let key_bits = u32::from(key_bits);
    let tag_bits = u32::from(tag_bits);
    if key_bits > 32 || tag_bits > 32 || count as usize > 8 * bytes.len() {
        return None;
    }
    let low_bits = low_bits(key_bits, count);
    let mut reader = BitReader { bytes, position: 0 };
    let mut hashes = Vec::with_capacity(count as usize);
    let mut key = 0;
    for _ in 0..count {
        let [high, low, tag] = reader.take_hash(low_bits, tag_bits)?;
        key += high << low_bits | low;
        if key > mask(key_bits) {
            return None;
        }
        hashes.push(key << (32 - key_bits) << 32 | tag);
    }
    (reader.position.div_ceil(8) == bytes.len()).then_some(hashes)
}

/// The same for keys that have no tag.
pub(crate) fn encode_keys(keys: &[u32]) -> Vec<u8> {
    encode(&Vec::from_iter(keys.iter().map(|key| u64::from(*key) << 32)))
}

pub(crate) fn decode_keys(bytes: &[u8]) -> Option<Vec<u32>> {
    Some(decode(bytes)?.iter().map(|hash| (hash >> 32) as u32).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn list(rng: &mut fastrand::Rng, count: usize, key_bits: u32, tag_bits: u32) -> Vec<u64> {
        let kept = mask(key_bits) << (32 - key_bits) << 32 | mask(tag_bits);
        let mut hashes: Vec<_> = (0..count).map(|_| rng.u64(..) & kept).collect();
        hashes.sort_unstable();
        hashes
    }

    #[test]
    fn any_list_comes_back_whole_and_a_cut_one_is_refused() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..3000 {
            let count = rng.usize(..200);
            let key_bits = rng.u32(0..=32);
            let tag_bits = rng.u32(0..=32);
            let hashes = list(&mut rng, count, key_bits, tag_bits);
            let mut bytes = encode(&hashes);
            assert_eq!(decode(&bytes), Some(hashes));
            assert_eq!(decode(&bytes[..bytes.len() - 1]), None);
            let at = rng.usize(..bytes.len());
            bytes[at] = rng.u8(..);
            assert!(decode(&bytes).is_none_or(|hashes| hashes.is_sorted_by_key(|hash| hash >> 32)));
        }
        assert_eq!(decode(&encode(&[u64::MAX, 0])), Some(vec![0, u64::MAX]));
    }

    #[test]
    fn a_hash_takes_little_more_than_its_information() {
        let mut rng = fastrand::Rng::with_seed(2);
        for count in [300, 400, 500, 50_000] {
            let bits = 8.0 * encode(&list(&mut rng, count, 24, 14)).len() as f64 / count as f64;
            assert!(bits < 24.0 + 14.0 - (count as f64).log2() + 1.8, "{count}: {bits}");
        }
        let crowded = vec![u64::MAX; 1000];
        assert!(encode(&crowded).len() < 1000 * 58 / 8);
    }
}
