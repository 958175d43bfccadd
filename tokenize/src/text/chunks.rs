//! Finds what stands between blanks, 64 bytes at a time. Byte by byte, each word would cost a mispredicted branch or two.

use std::ops::Range;

use wide::u8x16;

const BLOCK_BYTES: usize = 64;

/// A bit for each byte that is not blank, and one for each of those that is not a small letter.
#[inline]
fn masks(block: &[u8; BLOCK_BYTES]) -> [u64; 2] {
    let mut blanks = 0;
    let mut letters = 0;
    for (index, sixteen) in block.as_chunks().0.iter().enumerate() {
        let bytes = u8x16::from_array(*sixteen);
        let up_to = |bytes: u8x16, most: u8| bytes.min(u8x16::splat(most)).simd_eq(bytes);
        blanks |= u64::from((up_to(bytes, b' ') | bytes.simd_eq(u8x16::splat(127))).to_bitmask()) << (16 * index);
        letters |= u64::from(up_to(bytes - u8x16::splat(b'a'), b'z' - b'a').to_bitmask()) << (16 * index);
    }
    [!blanks, !blanks & !letters]
}

/// Visits each run of bytes that are not blank, with the number of small letters that it starts with. That can be too low.
#[inline]
pub(super) fn for_each(text: &[u8], mut visit: impl FnMut(Range<usize>, usize)) {
    let mut base = 0;
    while base < text.len() {
        let rest = &text[base..];
        let [solid, others] =
            rest.first_chunk().map_or_else(|| masks(&std::array::from_fn(|at| *rest.get(at).unwrap_or(&0))), masks);
        if solid == u64::MAX {
            let length = rest.iter().position(|byte| *byte <= b' ' || *byte == 127).unwrap_or(rest.len());
            visit(base..base + length, 0);
            base += length;
            continue;
        }
        let mut starts = solid & !(solid << 1);
        let mut ends = !solid & solid << 1;
        while ends != 0 {
            let start = starts.trailing_zeros() as usize;
            let end = ends.trailing_zeros() as usize;
            visit(base + start..base + end, ((others | ends) >> start).trailing_zeros() as usize);
            starts &= starts - 1;
            ends &= ends - 1;
        }
        // The next block starts with the run that this one cuts, if it cuts one.
        base += starts.trailing_zeros() as usize;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_what_a_plain_split_does() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let rarity = rng.u8(2..100);
            let length = rng.usize(..300);
            let text: Vec<_> =
                (0..length).map(|_| if rng.u8(..rarity) == 0 { rng.u8(..) } else { rng.u8(b'a'..=b'z') }).collect();
            let mut found = Vec::new();
            for_each(&text, |range, letters| {
                let chunk = &text[range];
                assert!(
                    chunk.len() >= BLOCK_BYTES
                        || letters == chunk.iter().take_while(|byte| byte.is_ascii_lowercase()).count()
                );
                found.push(chunk);
            });
            let expected: Vec<_> =
                text.split(|byte| *byte <= b' ' || *byte == 127).filter(|chunk| !chunk.is_empty()).collect();
            assert_eq!(found, expected);
        }
    }
}
