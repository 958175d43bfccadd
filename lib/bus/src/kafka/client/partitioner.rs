//! Which partition a key belongs to.

/// The hash by which Kafka's Java client, and librdkafka's `murmur2_random`, choose a key's partition.
fn murmur2(key: &[u8]) -> u32 {
    const MIX: u32 = 0x5bd1_e995;
    let (words, tail) = key.as_chunks();
    let mut hash = words.iter().fold(0x9747_b28c ^ key.len() as u32, |hash, word| {
        let word = u32::from_le_bytes(*word).wrapping_mul(MIX);
        hash.wrapping_mul(MIX) ^ (word ^ word >> 24).wrapping_mul(MIX)
    });
    if !tail.is_empty() {
        hash = (hash ^ tail.iter().rfold(0, |word, byte| word << 8 | u32::from(*byte))).wrapping_mul(MIX);
    }
    hash = (hash ^ hash >> 13).wrapping_mul(MIX);
    (hash ^ hash >> 15) & 0x7fff_ffff
}

pub(crate) fn partition(key: &[u8], partitions: u32) -> u32 {
    murmur2(key) % partitions
}

/// A topic grows only to a multiple of its size. So these are all the partitions that a key can have had, latest first.
pub(crate) fn lineage(key: &[u8], partitions: u32) -> Vec<u32> {
    let hash = murmur2(key);
    let mut lineage: Vec<_> =
        (1..=partitions).rev().filter(|size| partitions.is_multiple_of(*size)).map(|size| hash % size).collect();
    lineage.dedup();
    lineage
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_s_lineage_has_its_partition_at_each_earlier_size() {
        for key in (0..1000u32).map(u32::to_le_bytes) {
            let lineage = lineage(&key, 24);
            assert_eq!(lineage[0], partition(&key, 24));
            assert!([1, 2, 3, 4, 6, 8, 12].iter().all(|size| lineage.contains(&partition(&key, *size))));
        }
    }
}
