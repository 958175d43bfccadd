//! Chooses the reader for a file.

use std::panic::{AssertUnwindSafe, catch_unwind};

use memchr::memmem;
use siftline_compression::Compression;

use super::budget::{Access, Budget};
use super::document::Document;
use super::{
    cabinet, calendar, compressed, disk, iso, ole, onenote, pdf, pictures, rar, rtf, seven_zip, signature, smime, tar,
    uuencode, zip,
};
use crate::mime::parts;

/// Is given a file's name, in lower case, and its content.
type Reader = fn(&str, &[u8], &mut Budget) -> Document;

/// Archives and images that can hold a program, and have no reader here: ACE, ARJ, LHA, `compress`, WIM and xar.
fn is_unreadable_archive(bytes: &[u8]) -> bool {
    matches!(
        bytes,
        [_, _, _, _, _, _, _, b'*', b'*', b'A', b'C', b'E', b'*', b'*', ..]
            | [0x60, 0xea, _, 0..=10, 30..=34, ..]
            | [_, _, b'-', b'l', b'h', b'0'..=b'7' | b'd', b'-', _, _, _, 0..=8, ..]
            | [0x1f, 0x9d, 0x89..=0x90, ..]
            | [b'M', b'S', b'W', b'I', b'M', 0, ..]
            | [b'x', b'a', b'r', b'!', 0, ..]
    )
}

/// The extensions of files that are opened as archives. An unpacker looks past whatever such a file starts with.
const ARCHIVES: [&str; 14] =
    ["zip", "zipx", "jar", "rar", "7z", "docx", "docm", "dotx", "xlsx", "xlsm", "pptx", "pptm", "odt", "ods"];

fn is_named_archive(name: &str) -> bool {
    name.trim_end_matches(['.', ' ']).rsplit_once('.').is_some_and(|(_, extension)| {
        ARCHIVES.contains(&extension) || matches!(extension.as_bytes(), [b'r', b'0'..=b'9', b'0'..=b'9'])
    })
}

/// Each reader for a file, with the bytes that it is to read. One file can be several things to different programs.
fn readers<'a>(name: &str, bytes: &'a [u8]) -> Vec<(Reader, &'a [u8])> {
    let by_start = reader(bytes);
    let mut readers = Vec::from_iter(by_start.map(|reader| (reader, bytes)));
    let is_unnamed = !name.contains('.') && signature::content(bytes).is_none();
    let is_archive = is_named_archive(name) || is_unnamed && by_start.is_none();
    let starts_as_zip = bytes.starts_with(b"PK") && !iso::is_image(bytes) && !tar::is_tar(bytes);
    let starts_as_other = matches!(signature::content(bytes), Some("rar" | "7z"));
    let is_zip = starts_as_zip
        || zip::ends_as_zip(bytes)
        || is_named_archive(name) && !starts_as_other
        || name.ends_with(".zip");
    if is_zip && zip::has_files(bytes) {
        readers.push((|_, bytes, budget| zip::read(bytes, budget), bytes));
    }
    // What is stored in a zip is read as one of its files.
    if is_archive && (!starts_as_zip || name.ends_with(".rar") || name.ends_with(".7z")) {
        for signature in [&b"Rar!\x1a\x07"[..], b"7z\xbc\xaf\x27\x1c"] {
            let late = memmem::find(bytes, signature).filter(|at| *at > 0).map(|at| &bytes[at..]);
            readers.extend(late.and_then(|archive| Some((reader(archive)?, archive))));
        }
    }
    readers
}

/// The one that a file's start calls for, unless that is zip's.
fn reader(bytes: &[u8]) -> Option<Reader> {
    Some(match signature::content(bytes) {
        // An image's first sectors are free, so they can look like anything.
        _ if iso::is_image(bytes) => |_, bytes, budget| iso::read(bytes, budget),
        Some("pdf") => |_, bytes, budget| pdf::read(bytes, budget),
        Some("rtf") => |_, bytes, budget| rtf::read(bytes, budget),
        Some("7z") => |_, bytes, budget| seven_zip::read(bytes, budget),
        Some("office") => |_, bytes, budget| read_outlook(bytes, budget).unwrap_or_else(|| ole::read(bytes, budget)),
        _ if tar::is_tar(bytes) => |_, bytes, budget| tar::read(bytes, budget),
        Some("zip") => return None,
        _ if onenote::is_section(bytes) => |_, bytes, budget| onenote::read(bytes, budget),
        _ if bytes.starts_with(b"Rar!\x1a\x07") => |_, bytes, budget| rar::read(bytes, budget),
        _ if bytes.starts_with(b"MSCF\0\0\0\0") => |_, bytes, budget| cabinet::read(bytes, budget),
        _ if Compression::of(bytes).is_some() => compressed::read,
        _ if siftline_outlook::is_tnef(bytes) => |_, bytes, budget| read_outlook(bytes, budget).unwrap_or_default(),
        _ if smime::is_opaque(bytes) => smime::read,
        _ if calendar::is_calendar(bytes) => |_, bytes, budget| calendar::read(bytes, budget),
        _ if disk::is_image(bytes) => |_, bytes, budget| disk::read(bytes, budget),
        _ if pdf::starts_late(bytes) => |_, bytes, budget| pdf::read(bytes, budget),
        _ if is_unreadable_archive(bytes) => |_, _, budget| {
            budget.leave_unread();
            Document::default()
        },
        _ => return None,
    })
}

impl Budget {
    pub(crate) fn new(access: Access) -> Self {
        Self::with(access, wants_whole)
    }
}

impl Default for Budget {
    fn default() -> Self {
        Self::new(Access::Open)
    }
}

fn wants_whole(name: &str, extension: &str, start: &[u8]) -> bool {
    !readers(name, start).is_empty()
        || is_named_archive(name)
        || ["iso", "img", "udf", "vhd", "vhdx", "eml", "mht", "mhtml", "uu", "uue"].contains(&extension)
        // An ISO image starts with 32 KiB of nothing.
        || start.iter().all(|byte| *byte == 0)
        || pictures::is_picture(start)
        || parts::looks_like_message(start)
        || uuencode::may_hold_files(start)
}

/// There are none if the file's format has no reader, or if the budget allows no more.
pub(crate) fn open(name: &str, bytes: &[u8], budget: &mut Budget) -> Vec<Document> {
    let open = |(read, bytes): (Reader, &[u8])| {
        budget.may_open().then_some(())?;
        // A fault in a format's library must not cost the message its verdict.
        Some(catch_unwind(AssertUnwindSafe(|| read(name, bytes, budget))).unwrap_or_else(|_| {
            budget.leave_unread();
            Document { flags: vec!["reader-failed"], ..Document::default() }
        }))
    };
    readers(name, bytes).into_iter().filter_map(open).collect()
}

fn read_outlook(bytes: &[u8], budget: &mut Budget) -> Option<Document> {
    let converted = siftline_outlook::to_mime(bytes, budget.bytes_left())?;
    let mut document = Document { message: Some(converted.message), ..Document::default() };
    if !converted.is_whole {
        document.damaged(budget);
    }
    Some(document)
}
