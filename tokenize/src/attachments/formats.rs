//! Chooses the reader for a file.

use super::budget::{Budget, MAX_UNPACKED_BYTES};
use super::document::Document;
use super::{archive, pdf, rtf, signature};

/// None if the file's format has no reader, or if too many files have been opened.
pub(crate) fn open(bytes: &[u8], budget: &mut Budget) -> Option<Document> {
    let read = match signature::content(bytes)? {
        "pdf" => pdf::read,
        "zip" => archive::read,
        "rtf" => |bytes: &[u8], _: &mut Budget| rtf::read(&bytes[..bytes.len().min(MAX_UNPACKED_BYTES)]),
        _ => return None,
    };
    budget.count_file().then(|| read(bytes, budget))
}
