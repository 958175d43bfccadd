//! Images of optical discs: ISO 9660 (ECMA-119) with Joliet's and Rock Ridge's names. They can hold UDF too.

use std::collections::HashSet;

use super::budget::Budget;
use super::document::Document;
use super::numbers::{clipped, u32_at, utf16_be};
use super::udf;

pub(super) const SECTOR_BYTES: usize = 2048;
const FIRST_DESCRIPTOR: usize = 16 * SECTOR_BYTES;
const MAX_DESCRIPTORS: usize = 32;
const ROOT_RECORD: usize = 156;
const NAME: usize = 33;

pub(super) fn is_image(bytes: &[u8]) -> bool {
    matches!(clipped(bytes, FIRST_DESCRIPTOR + 1, 5), b"CD001" | b"BEA01")
}

/// Each file system on the disc is read, since each system shows another.
pub(super) fn read(bytes: &[u8], budget: &mut Budget) -> Document {
    let mut disc = Disc { bytes, document: Document::default(), seen: HashSet::new(), budget };
    let descriptors = || bytes[FIRST_DESCRIPTOR..].as_chunks::<SECTOR_BYTES>().0.iter().take(MAX_DESCRIPTORS);
    if descriptors().any(|descriptor| descriptor[1..].starts_with(b"NSR0")) && udf::read(&mut disc).is_none() {
        disc.document.damaged(disc.budget);
    }
    // Joliet's names are the ones that Windows shows, so they come before the primary ones.
    for descriptor in
        descriptors().rev().filter(|descriptor| matches!(descriptor[..6], [1 | 2, b'C', b'D', b'0', b'0', b'1']))
    {
        disc.read_tree(&descriptor[ROOT_RECORD..], descriptor[88..].starts_with(b"%/"));
    }
    disc.document
}

pub(super) struct Disc<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) budget: &'a mut Budget,
    document: Document,
    /// The places and lengths of what has been read.
    seen: HashSet<(usize, usize)>,
}

impl Disc<'_> {
    /// Whether these bytes of the image are met for the first time.
    pub(super) fn is_new(&mut self, piece: &[u8]) -> bool {
        self.seen.insert((piece.as_ptr().addr(), piece.len()))
    }

    /// `pieces` are its content, in order.
    pub(super) fn add_file(&mut self, name: &str, pieces: &[&[u8]]) {
        if !pieces.first().is_none_or(|first| self.is_new(first)) {
            self.document.other_names.push(name.to_owned());
        } else if let [whole] = pieces {
            self.document.add_file(name, *whole, self.budget);
        } else if self.budget.spend(pieces.iter().map(|piece| piece.len()).sum()) {
            self.document.add_file(name, &pieces.concat()[..], self.budget);
        } else {
            self.document.add_name(name);
        }
    }

    fn read_tree(&mut self, root: &[u8], is_joliet: bool) {
        let mut folders = vec![extent(self.bytes, root)];
        while let Some(folder) = folders.pop() {
            if !self.is_new(folder) || !self.budget.spend(folder.len()) {
                continue;
            }
            // The first two records are the folder itself and its parent.
            for record in folder.chunks(SECTOR_BYTES).flat_map(records).skip(2) {
                if !self.budget.count_file() {
                    return;
                }
                let content = extent(self.bytes, record);
                match record[25] & 2 != 0 {
                    true => folders.push(content),
                    false => self.add_file(&name(record, is_joliet), &[content]),
                }
            }
        }
    }
}

/// A record never crosses the end of its sector.
fn records(mut sector: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || sector.split_off(..usize::from(*sector.first()?)).filter(|record| record.len() > NAME))
}

fn extent<'a>(image: &'a [u8], record: &[u8]) -> &'a [u8] {
    let sector = u32_at(record, 2).unwrap_or(0) + usize::from(record[1]);
    clipped(image, sector * SECTOR_BYTES, u32_at(record, 10).unwrap_or(0))
}

fn name(record: &[u8], is_joliet: bool) -> String {
    let length = usize::from(record[NAME - 1]);
    let own = clipped(record, NAME, length);
    let rock_ridge = rock_ridge_name(record.get((NAME + length).next_multiple_of(2)..).unwrap_or_default());
    let name = match is_joliet {
        true => utf16_be(own),
        false => String::from_utf8_lossy(if rock_ridge.is_empty() { own } else { &rock_ridge }).into_owned(),
    };
    let unversioned = name.rsplit_once(';').filter(|(_, version)| version.bytes().all(|byte| byte.is_ascii_digit()));
    unversioned.map_or(&*name, |(name, _)| name).to_owned()
}

fn rock_ridge_name(mut entries: &[u8]) -> Vec<u8> {
    let mut name = Vec::new();
    while let Some(entry) =
        entries.get(2).filter(|length| **length >= 4).and_then(|length| entries.split_off(..usize::from(*length)))
    {
        if let [b'N', b'M', _, _, _, piece @ ..] = entry {
            name.extend_from_slice(piece);
        }
    }
    name
}
