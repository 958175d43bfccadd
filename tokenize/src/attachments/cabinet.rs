//! Microsoft's cabinets.
//!
//! The files of a folder are one compressed stream, which the library would unpack from its start for each. So it is shown
//! a cabinet whose only file is the whole folder.

use std::collections::BTreeMap;
use std::io::Cursor;

use cab::Cabinet;

use super::budget::Budget;
use super::document::Document;
use super::numbers::{clipped, u16_at, u32_at};

/// Where the header has the place of the list of files, and their number.
const FILES_PLACE: usize = 16;
const FILES_COUNT: usize = 28;
const ENTRY_BYTES: usize = 16;

struct Entry {
    name: String,
    start: usize,
    length: usize,
}

/// By folder. None if the list is cut short.
fn entries(bytes: &[u8]) -> Option<BTreeMap<u16, Vec<Entry>>> {
    let mut folders = BTreeMap::<_, Vec<_>>::new();
    let mut rest = bytes.get(u32_at(bytes, FILES_PLACE)?..)?;
    for _ in 0..u16_at(bytes, FILES_COUNT)? {
        let fixed = rest.split_off(..ENTRY_BYTES)?;
        let name = rest.split_off(..=memchr::memchr(0, rest)?)?;
        let name = String::from_utf8_lossy(&name[..name.len() - 1]).into_owned();
        let entry = Entry { name, start: u32_at(fixed, 4)?, length: u32_at(fixed, 0)? };
        folders.entry(u16_at(fixed, 8)? as u16).or_default().push(entry);
    }
    Some(folders)
}

/// Returns whether all of it was unpacked.
fn unpack_folder(bytes: &[u8], folder: u16, length: usize, into: &mut Vec<u8>, budget: &mut Budget) -> bool {
    let mut copy = bytes.to_vec();
    copy[FILES_PLACE..][..4].copy_from_slice(&(bytes.len() as u32).to_le_bytes());
    copy[FILES_COUNT..][..2].copy_from_slice(&1u16.to_le_bytes());
    copy.extend([&(length as u32).to_le_bytes()[..], &[0; 4], &folder.to_le_bytes(), &[0; 6], b"all\0"].concat());
    let Ok(mut cabinet) = Cabinet::new(Cursor::new(copy)) else { return false };
    cabinet.read_file("all").is_ok_and(|content| budget.unpack(content, length, into))
}

pub(super) fn read(bytes: &[u8], budget: &mut Budget) -> Document {
    let mut document = Document::default();
    let Some(folders) = entries(bytes) else {
        document.damaged(budget);
        return document;
    };
    for (folder, files) in folders {
        let length = files.iter().map(|file| file.start + file.length).max().unwrap_or(0).min(u32::MAX as usize);
        let mut content = Vec::new();
        if !(budget.count_file() && unpack_folder(bytes, folder, length, &mut content, budget)) {
            document.damaged(budget);
        }
        for Entry { name, start, length } in files {
            match budget.count_file() {
                true => document.add_file(&name, clipped(&content, start, length), budget),
                false => document.other_names.push(name),
            }
        }
    }
    document
}
