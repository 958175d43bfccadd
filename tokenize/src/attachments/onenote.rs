//! The files in a OneNote section (MS-ONESTORE). They are found by their marks, so its tree of revisions is not read.

use memchr::memmem;

use super::budget::Budget;
use super::document::Document;
use super::numbers::{clipped, u32_at, utf16_le};

const SECTION: &[u8] = b"\xe4\x52\x5c\x7b\x8c\xd8\xa7\x4d\xae\xb1\x53\x78\xd0\x29\x96\xd3";
/// It starts a FileDataStoreObject, whose length follows.
const FILE_MARK: &[u8] = b"\xe7\x16\xe3\xbd\x65\x26\x11\x45\xa4\xc4\x8d\x4d\x0b\x7a\x9e\xac";
const FILE_HEADER_BYTES: usize = 36;
/// A reference to such an object is `<ifndf>` and a GUID in braces, in UTF-16. The file's extension follows.
const REFERENCE_MARK: &[u8] = b"<\0i\0f\0n\0d\0f\0>\0";
const REFERENCE_BYTES: usize = 2 * (7 + 38);
const MAX_EXTENSION_CHARS: usize = 32;

pub(super) fn is_section(bytes: &[u8]) -> bool {
    bytes.starts_with(SECTION)
}

pub(super) fn read(bytes: &[u8], budget: &mut Budget) -> Document {
    let mut document = Document::default();
    for at in memmem::find_iter(bytes, FILE_MARK) {
        if !budget.count_file() {
            break;
        }
        let length = u32_at(bytes, at + FILE_MARK.len()).unwrap_or(0);
        document.add_file("", clipped(bytes, at + FILE_HEADER_BYTES, length), budget);
    }
    let extension = |at: usize| {
        let length = u32_at(bytes, at + REFERENCE_BYTES).filter(|length| *length <= MAX_EXTENSION_CHARS)?;
        Some(utf16_le(clipped(bytes, at + REFERENCE_BYTES + 4, 2 * length)))
    };
    document.other_names.extend(memmem::find_iter(bytes, REFERENCE_MARK).filter_map(extension));
    document
}
