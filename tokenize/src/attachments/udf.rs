//! The UDF file system of an optical disc (ECMA-167).

use super::iso::{Disc, SECTOR_BYTES};
use super::numbers::{clipped, u16_at, u32_at, utf16_be};

const ANCHOR_SECTOR: usize = 256;
const MAX_DESCRIPTORS: usize = 64;
const MAX_EXTENTS: usize = 256;

mod tag {
    pub(super) const ANCHOR: usize = 2;
    pub(super) const PARTITION: usize = 5;
    pub(super) const LOGICAL_VOLUME: usize = 6;
    pub(super) const FILE_SET: usize = 256;
    pub(super) const FILE_IDENTIFIER: usize = 257;
    pub(super) const FILE_ENTRY: usize = 261;
    pub(super) const EXTENDED_FILE_ENTRY: usize = 266;
}

fn tagged(bytes: &[u8], tag: usize) -> Option<&[u8]> {
    (u16_at(bytes, 0)? == tag).then_some(bytes)
}

fn block(bytes: &[u8], number: usize) -> &[u8] {
    clipped(bytes, number * SECTOR_BYTES, SECTOR_BYTES)
}

/// None if it is damaged, or is laid out in a way that is not read.
pub(super) fn read(disc: &mut Disc) -> Option<()> {
    let image = disc.bytes;
    let first = u32_at(tagged(block(image, ANCHOR_SECTOR), tag::ANCHOR)?, 20)?;
    let descriptor = |tag| (first..first + MAX_DESCRIPTORS).find_map(|number| tagged(block(image, number), tag));
    let partition = image.get(u32_at(descriptor(tag::PARTITION)?, 188)? * SECTOR_BYTES..)?;
    let file_set = tagged(block(partition, u32_at(descriptor(tag::LOGICAL_VOLUME)?, 252)?), tag::FILE_SET)?;
    let mut folders = vec![block(partition, u32_at(file_set, 404)?)];
    while let Some(entry) = folders.pop() {
        let pieces = content(partition, entry)?;
        if !disc.is_new(entry) || !disc.budget.spend(pieces.iter().map(|piece| piece.len()).sum()) {
            continue;
        }
        let listing = pieces.concat();
        let mut rest = &listing[..];
        while let Some(Identifier { flags, name, entry_block }) = Identifier::take(&mut rest) {
            if flags & (Identifier::DELETED | Identifier::PARENT) != 0 {
                continue;
            }
            if !disc.budget.count_file() {
                return Some(());
            }
            let entry = block(partition, entry_block);
            match flags & Identifier::FOLDER != 0 {
                true => folders.push(entry),
                false => disc.add_file(&name, &content(partition, entry).unwrap_or_default()),
            }
        }
    }
    Some(())
}

/// A name in a folder.
struct Identifier {
    flags: u8,
    name: String,
    entry_block: usize,
}

impl Identifier {
    const FOLDER: u8 = 2;
    const DELETED: u8 = 4;
    const PARENT: u8 = 8;

    fn take(listing: &mut &[u8]) -> Option<Self> {
        let bytes = tagged(listing, tag::FILE_IDENTIFIER)?;
        let start = 38 + u16_at(bytes, 36)?;
        let end = start + usize::from(bytes[19]);
        let name = match bytes.get(start..end)? {
            [16, wide @ ..] => utf16_be(wide),
            narrow => narrow.iter().skip(1).map(|byte| char::from(*byte)).collect(),
        };
        *listing = bytes.get(end.next_multiple_of(4)..).unwrap_or_default();
        Some(Self { flags: bytes[18], name, entry_block: u32_at(bytes, 24)? })
    }
}

/// The pieces of a file or a folder.
fn content<'a>(partition: &'a [u8], entry: &'a [u8]) -> Option<Vec<&'a [u8]>> {
    let lengths = match u16_at(entry, 0)? {
        tag::FILE_ENTRY => 168,
        tag::EXTENDED_FILE_ENTRY => 208,
        _ => return None,
    };
    let allocations = clipped(entry, lengths + 8 + u32_at(entry, lengths)?, u32_at(entry, lengths + 4)?);
    let allocation_bytes = match u16_at(entry, 34)? & 7 {
        0 => 8,
        1 => 16,
        // A small file is in its entry.
        3 => return Some(vec![allocations]),
        _ => return None,
    };
    let extent = |one: &[u8]| Some(clipped(partition, u32_at(one, 4)? * SECTOR_BYTES, u32_at(one, 0)? & 0x3fff_ffff));
    allocations.chunks_exact(allocation_bytes).take(MAX_EXTENTS).map(extent).collect()
}
