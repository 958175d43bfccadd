//! Tar archives.

use std::io::Cursor;

use super::budget::Budget;
use super::document::Document;

/// The oldest kind has no signature, so it is told by its first header's checksum.
pub(super) fn is_tar(bytes: &[u8]) -> bool {
    let Some(header) = bytes.get(..512).filter(|header| header[148..156].contains(&0) || header[155] == b' ') else {
        return false;
    };
    let sum = || header[..148].iter().chain(&[b' '; 8]).chain(&header[156..]).map(|byte| u32::from(*byte)).sum::<u32>();
    tar::Header::from_byte_slice(header).cksum().is_ok_and(|stated| stated == sum())
}

pub(super) fn read(bytes: &[u8], budget: &mut Budget) -> Document {
    let mut document = Document::default();
    let mut archive = tar::Archive::new(Cursor::new(bytes));
    archive.set_ignore_zeros(true);
    for entry in archive.entries_with_seek().into_iter().flatten() {
        match entry {
            Ok(_) if !budget.count_file() => break,
            Ok(entry) if entry.header().entry_type().is_dir() => {}
            Ok(entry) => {
                let path = entry.path_bytes().into_owned();
                document.add_file(&String::from_utf8_lossy(&path), entry, budget);
            }
            Err(_) => document.damaged(budget),
        }
    }
    document
}
