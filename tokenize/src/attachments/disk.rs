//! Images of disks: raw, VHD or VHDX, with or without partitions, holding FAT, exFAT or NTFS.
//!
//! All of those keep to whole sectors. So the sectors are read one by one for names and for the starts of files, and no
//! table is followed that could lie or loop. A name is not joined to its content, and a file in fragments is cut short.

use siftline_compression::Compression;

use super::budget::Budget;
use super::document::Document;
use super::numbers::{clipped, u16_at, u32_at, utf16_le};
use super::signature;

const SECTOR_BYTES: usize = 512;
const ENTRY_BYTES: usize = 32;

pub(super) fn is_image(bytes: &[u8]) -> bool {
    let Some(first) = bytes.get(..SECTOR_BYTES) else { return false };
    let has_partitions = first[446..510].chunks(16).all(|partition| matches!(partition[0], 0 | 0x80));
    let boots = first.ends_with(b"\x55\xaa") && (has_partitions || matches!(first[0], 0xeb | 0xe9));
    boots || first.starts_with(b"conectix") || first.starts_with(b"vhdxfile")
}

pub(super) fn read(bytes: &[u8], budget: &mut Budget) -> Document {
    let mut document = Document::default();
    let mut names = Names::default();
    let mut starts = Vec::new();
    let mut has_file_system = false;
    for (number, sector) in bytes.as_chunks::<SECTOR_BYTES>().0.iter().enumerate() {
        let rest = &bytes[number * SECTOR_BYTES..];
        has_file_system |= is_boot_sector(sector);
        if let Some((name, content)) = ntfs_file(rest) {
            if !budget.count_file() {
                break;
            }
            document.add_file(&name, &content[..], budget);
        } else if number > 0 && starts_file(sector) {
            starts.push(number * SECTOR_BYTES);
        } else {
            names.read(sector);
        }
    }
    names.found.iter().take_while(|_| budget.count_file()).for_each(|name| document.add_name(name));
    for (index, start) in starts.iter().enumerate() {
        if !budget.count_file() {
            break;
        }
        // A file's slack is blank, which tells the start of the next from a file that is stored inside it.
        let end = starts[index + 1..].iter().copied().find(|next| bytes[next - 1] == 0).unwrap_or(bytes.len());
        document.add_file("", without_slack(&bytes[*start..end]), budget);
    }
    if !has_file_system {
        budget.leave_unread();
    }
    document
}

fn is_boot_sector(sector: &[u8; SECTOR_BYTES]) -> bool {
    let says = |at: usize, name: &[u8]| sector[at..].starts_with(name);
    says(3, b"NTFS ") || says(3, b"EXFAT ") || says(54, b"FAT") || says(82, b"FAT")
}

/// Two bytes alone turn up by chance.
fn starts_file(sector: &[u8]) -> bool {
    match signature::content(sector) {
        Some("program") => sector[..64].iter().filter(|byte| **byte == 0).count() >= 16,
        Some("gzip") | None => {
            Compression::of(sector).is_some()
                || signature::windows_type(sector).is_some()
                || siftline_outlook::is_tnef(sector)
        }
        Some(_) => true,
    }
}

/// Leaves enough for a format that ends with zeros.
fn without_slack(bytes: &[u8]) -> &[u8] {
    clipped(bytes, 0, bytes.iter().rposition(|byte| *byte != 0).unwrap_or(0) + 16 * SECTOR_BYTES)
}

/// The names in FAT's and exFAT's folders. A long one takes several entries.
#[derive(Default)]
struct Names {
    found: Vec<String>,
    /// In UTF-16.
    pending: Vec<u8>,
    /// How long exFAT has said that the pending name is, in bytes.
    expected: usize,
}

impl Names {
    const FOLDER_OR_LABEL: u8 = 0x18;

    fn read(&mut self, sector: &[u8]) {
        for entry in sector.as_chunks::<ENTRY_BYTES>().0 {
            match (entry[0], entry[11]) {
                (0x85, _) if (2..=18).contains(&entry[1]) && entry[6..8] == [0, 0] => {
                    self.pending.clear();
                    self.expected = if entry[4] & Self::FOLDER_OR_LABEL == 0 { usize::MAX } else { 0 };
                }
                (0xc0, _) if self.expected == usize::MAX => self.expected = 2 * usize::from(entry[3]),
                (0xc1, _) if (1..usize::MAX).contains(&self.expected) => self.read_exfat_name(&entry[2..]),
                (0x01..=0x14 | 0x41..=0x54, 0x0f) if entry[26..28] == [0, 0] && self.pending.len() < 520 => {
                    // The last piece comes first.
                    self.pending.splice(..0, [&entry[1..11], &entry[14..26], &entry[28..]].concat());
                }
                _ => self.read_short_name(entry),
            }
        }
    }

    fn read_exfat_name(&mut self, piece: &[u8]) {
        self.pending.extend_from_slice(piece);
        if self.pending.len() >= self.expected {
            self.found.push(utf16_le(&std::mem::take(&mut self.pending)[..std::mem::take(&mut self.expected)]));
        }
    }

    fn read_short_name(&mut self, entry: &[u8; ENTRY_BYTES]) {
        let long = std::mem::take(&mut self.pending);
        self.expected = 0;
        let is_allowed =
            |byte: &u8| *byte >= b' ' && !byte.is_ascii_lowercase() && !b"\"*+,./:;<=>?[\\]|".contains(byte);
        let is_file = !matches!(entry[0], b' ' | 0xe5) && entry[11] & !0x27 == 0 && entry[12] & !0x18 == 0;
        // With the date's month, and a cluster and a size that fit in mail, other data hardly ever looks so.
        let is_plausible =
            entry[20..22] == [0, 0] && entry[31] < 0x40 && u16_at(entry, 24).is_some_and(|date| (date >> 5 & 15) <= 12);
        if is_file && is_plausible && entry[..11].iter().all(is_allowed) && (entry[..11].is_ascii() || !long.is_empty())
        {
            let text = |bytes: &[u8]| String::from_utf8_lossy(bytes.trim_ascii_end()).into_owned();
            self.found.push(match long.is_empty() {
                true => format!("{}.{}", text(&entry[..8]), text(&entry[8..11])),
                false => utf16_le(&long).split('\0').next().unwrap_or_default().to_owned(),
            });
        }
    }
}

/// The name in a record of NTFS's file table, and the content if that is small enough to be there too.
fn ntfs_file(bytes: &[u8]) -> Option<(String, Vec<u8>)> {
    const FILE_IN_USE: usize = 1;
    const NAME: usize = 0x30;
    const DATA: usize = 0x80;
    const DOS_NAME: u8 = 2;
    let mut record = bytes.get(..2 * SECTOR_BYTES).filter(|record| record.starts_with(b"FILE"))?.to_vec();
    (u16_at(&record, 22)? == FILE_IN_USE).then_some(())?;
    // Each sector's last two bytes are kept aside, to detect a torn write.
    let kept = u16_at(&record, 4).filter(|at| *at < SECTOR_BYTES)?;
    for sector in 1..=2 {
        record.copy_within(kept + 2 * sector..kept + 2 * sector + 2, sector * SECTOR_BYTES - 2);
    }
    let mut attributes = record.get(u16_at(&record, 20)?..)?;
    let mut name = None;
    let mut content = Vec::new();
    while let Some(attribute) =
        u32_at(attributes, 4).filter(|length| *length >= 24).and_then(|length| attributes.split_off(..length))
    {
        let is_resident = attribute[8] == 0;
        let value = clipped(attribute, u16_at(attribute, 20)?, u32_at(attribute, 16)?);
        match u32_at(attribute, 0)? {
            NAME if is_resident && (name.is_none() || value.get(65) != Some(&DOS_NAME)) => {
                name = Some(utf16_le(clipped(value, 66, 2 * usize::from(*value.get(64)?))));
            }
            DATA if is_resident && content.is_empty() => content = value.to_vec(),
            _ => {}
        }
    }
    Some((name?, content))
}
