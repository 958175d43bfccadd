//! Mends a copy of a RocksDB log or manifest. RocksDB would drop all that follows a damaged record in its block: with one
//! bit flipped in a log of ten values, salvage saves two without this, and all ten with it.
//!
//! Such a file is blocks of 32 KiB. Each has records: a masked CRC-32C of the rest (4 bytes), the payload's length (2), a
//! type (1), and the payload.

use crc::{CRC_32_ISCSI, Crc};

pub(super) const BLOCK_BYTES: usize = 32 << 10;
const HEADER_BYTES: usize = 7;
/// Where the length is in a header, and where the bytes that the checksum covers begin.
const LENGTH_AT: usize = 4;
const TYPE_AT: usize = 6;
/// A type that RocksDB does not know, and so passes over along with the write that it is a part of.
const UNKNOWN_TYPE: u8 = 100;
pub(super) const CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISCSI);
const REVERSED_POLYNOMIAL: u32 = 0x82f6_3b78;
const MASK_DELTA: u32 = 0xa282_ead8;

#[derive(Debug, Default, PartialEq)]
pub(super) struct Mending {
    pub(super) corrected_bits: u64,
    pub(super) lost_stretches: u64,
}

pub(super) fn masked(checksum: u32) -> u32 {
    checksum.rotate_right(15).wrapping_add(MASK_DELTA)
}

/// The checksum that the record at the start of `rest` states, and the bytes that it covers. None if they do not fit.
fn parts(rest: &[u8]) -> Option<(u32, &[u8])> {
    let (&[a, b, c, d, low, high, _], _) = rest.split_first_chunk::<HEADER_BYTES>()?;
    let covered = rest.get(TYPE_AT..HEADER_BYTES + usize::from(u16::from_le_bytes([low, high])))?;
    Some((u32::from_le_bytes([a, b, c, d]), covered))
}

/// The length of the record at the start of `rest`, if it is sound.
fn sound_length(rest: &[u8]) -> Option<usize> {
    let (stated, covered) = parts(rest)?;
    (stated == masked(CRC.checksum(covered))).then_some(TYPE_AT + covered.len())
}

/// The length up to the end of the last record that has only sound ones before it.
pub(super) fn sound_prefix(log: &[u8]) -> usize {
    let mut end = 0;
    for (number, block) in log.chunks(BLOCK_BYTES).enumerate() {
        let mut at = 0;
        while let Some(length) = sound_length(&block[at..]) {
            at += length;
            end = number * BLOCK_BYTES + at;
        }
        if BLOCK_BYTES - at >= HEADER_BYTES {
            break;
        }
    }
    end
}

/// The one bit that would make the record sound, counted from its start.
fn flipped_bit(rest: &mut [u8]) -> Option<usize> {
    let in_header = (0..TYPE_AT * 8).find(|bit| {
        rest[bit / 8] ^= 1 << (bit % 8);
        let is_sound = sound_length(rest).is_some();
        rest[bit / 8] ^= 1 << (bit % 8);
        is_sound
    });
    in_header.or_else(|| {
        let (stated, covered) = parts(rest)?;
        let difference = stated.wrapping_sub(MASK_DELTA).rotate_left(15) ^ CRC.checksum(covered);
        // A CRC is linear, so what one bit does to it depends only on how far that bit is from the end.
        let shift = |effect: &u32| Some(effect >> 1 ^ if effect & 1 == 1 { REVERSED_POLYNOMIAL } else { 0 });
        let effects = std::iter::successors(Some(REVERSED_POLYNOMIAL), shift);
        let from_end = effects.take(covered.len() * 8).position(|effect| effect == difference)?;
        Some((TYPE_AT + covered.len()) * 8 - 1 - from_end)
    })
}

/// Makes the whole of `stretch` one record that RocksDB passes over.
fn blank(stretch: &mut [u8]) {
    let length = (stretch.len() - HEADER_BYTES) as u16;
    stretch[LENGTH_AT..TYPE_AT].copy_from_slice(&length.to_le_bytes());
    stretch[TYPE_AT] = UNKNOWN_TYPE;
    let checksum = masked(CRC.checksum(&stretch[TYPE_AT..]));
    stretch[..LENGTH_AT].copy_from_slice(&checksum.to_le_bytes());
}

/// RocksDB reads none of a manifest that has a record left out, so this ends it at the first that cannot be put right.
/// Returns whether there was one.
pub(super) fn mend_manifest(manifest: &mut Vec<u8>, mending: &mut Mending) -> bool {
    loop {
        let sound = sound_prefix(manifest);
        let room = BLOCK_BYTES - sound % BLOCK_BYTES;
        let start = if room < HEADER_BYTES { sound + room } else { sound };
        let end = manifest.len().min(start - start % BLOCK_BYTES + BLOCK_BYTES);
        let Some(rest) = manifest.get_mut(start..end).filter(|rest| !rest.is_empty()) else { return false };
        let Some(bit) = (rest.len() >= HEADER_BYTES).then(|| flipped_bit(rest)).flatten() else {
            manifest.truncate(sound);
            return true;
        };
        rest[bit / 8] ^= 1 << (bit % 8);
        mending.corrected_bits += 1;
    }
}

pub(super) fn mend(log: &mut [u8], mending: &mut Mending) {
    for block in log.chunks_mut(BLOCK_BYTES) {
        let mut at = 0;
        while block.len() - at >= HEADER_BYTES && block[at..].iter().any(|byte| *byte != 0) {
            let rest = &mut block[at..];
            if let Some(length) = sound_length(rest) {
                at += length;
            } else if let Some(bit) = flipped_bit(rest) {
                rest[bit / 8] ^= 1 << (bit % 8);
                mending.corrected_bits += 1;
            } else {
                let is_start = |start: &usize| {
                    matches!(rest.get(start + TYPE_AT), Some(1..=4)) && sound_length(&rest[*start..]).is_some()
                };
                let length = (HEADER_BYTES..rest.len()).find(is_start).unwrap_or(rest.len());
                blank(&mut rest[..length]);
                mending.lost_stretches += 1;
                at += length;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ten records of 57 bytes.
    fn log() -> Vec<u8> {
        let mut rng = fastrand::Rng::with_seed(1);
        let record = |_| {
            let covered: Vec<_> = [1].into_iter().chain((0..50).map(|_| rng.u8(..))).collect();
            [&masked(CRC.checksum(&covered)).to_le_bytes()[..], &[50, 0], &covered].concat()
        };
        (0..10).flat_map(record).collect()
    }

    #[test]
    fn any_one_bit_is_put_right() {
        let whole = log();
        for bit in 0..whole.len() * 8 {
            let mut damaged = whole.clone();
            let mut mending = Mending::default();
            damaged[bit / 8] ^= 1 << (bit % 8);
            let mut manifest = damaged.clone();
            assert!(!mend_manifest(&mut manifest, &mut Mending::default()) && manifest == whole, "{bit}");
            mend(&mut damaged, &mut mending);
            assert!(damaged == whole && mending == Mending { corrected_bits: 1, lost_stretches: 0 }, "{bit}");
        }
    }

    #[test]
    fn the_sound_prefix_goes_on_over_the_padding_of_a_block() {
        let record = |length: u16| {
            let covered = vec![1; usize::from(length) + 1];
            [&masked(CRC.checksum(&covered)).to_le_bytes()[..], &length.to_le_bytes(), &covered].concat()
        };
        let whole = [record((BLOCK_BYTES - 10) as u16), vec![0; 3], log()].concat();
        let ends = [whole.len(), whole.len() - 1, BLOCK_BYTES + 9, 99].map(|cut| sound_prefix(&whole[..cut]));
        assert_eq!(ends, [whole.len(), whole.len() - 57, BLOCK_BYTES - 3, 0]);
    }

    #[test]
    fn worse_damage_costs_only_the_records_that_it_touches() {
        let whole = log();
        let mut damaged = whole.clone();
        let mut mending = Mending::default();
        damaged[100..130].fill(0xaa);
        let mut manifest = damaged.clone();
        assert!(mend_manifest(&mut manifest, &mut Mending::default()) && manifest == whole[..57]);
        mend(&mut damaged, &mut mending);
        assert_eq!(mending, Mending { corrected_bits: 0, lost_stretches: 1 });
        assert_eq!((sound_length(&damaged[57..]), &damaged[171..]), (Some(114), &whole[171..]));
    }
}
