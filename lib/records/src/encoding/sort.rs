//! Sorts hashes. They are spread evenly, so their high bits say nearly where each belongs.

/// A shorter list gains nothing.
const MIN_LENGTH: usize = 32;
/// More than this in one bucket is no chance: a sender has chosen the words.
const MAX_BUCKET: u32 = 16;

pub(crate) fn sort_hashes<T: Copy + Ord>(hashes: &mut [T], high_bits: impl Fn(T) -> u32) {
    if hashes.len() < MIN_LENGTH {
        return hashes.sort_unstable();
    }
    let buckets = 2 * hashes.len();
    let bucket = |hash: T| ((u64::from(high_bits(hash)) * buckets as u64) >> 32) as usize;
    let mut starts = vec![0u32; buckets];
    hashes.iter().for_each(|hash| starts[bucket(*hash)] += 1);
    if starts.iter().fold(0, |most, count| most.max(*count)) > MAX_BUCKET {
        return hashes.sort_unstable();
    }
    starts.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
    let unsorted = hashes.to_vec();
    for hash in unsorted {
        let next = &mut starts[bucket(hash)];
        hashes[*next as usize] = hash;
        *next += 1;
    }
    for mut at in 1..hashes.len() {
        while at > 0 && hashes[at - 1] > hashes[at] {
            hashes.swap(at - 1, at);
            at -= 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_general_sort_however_the_hashes_lie() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let most = u32::MAX >> rng.choice([0, 0, 2, 20]).unwrap();
            let mut hashes: Vec<_> = (0..rng.usize(..500)).map(|_| rng.u32(..=most)).collect();
            let mut expected = hashes.clone();
            expected.sort_unstable();
            sort_hashes(&mut hashes, |hash| hash);
            assert_eq!(hashes, expected);
        }
    }
}
