//! Tells a file's format from its first bytes.

use crate::text::prefix::has_prefix;

/// What a file's first bytes say it is.
const SIGNATURES: [(&[u8], &str); 11] = [
    (b"%PDF", "pdf"),
    (b"PK\x03\x04", "zip"),
    (b"Rar!", "rar"),
    (b"7z\xbc\xaf", "7z"),
    (b"\x1f\x8b", "gzip"),
    (b"MZ", "program"),
    (b"\xd0\xcf\x11\xe0", "office"),
    (b"{\\rt", "rtf"),
    (b"\x89PNG", "png"),
    (b"\xff\xd8\xff", "jpeg"),
    (b"GIF8", "gif"),
];

pub(crate) fn content(bytes: &[u8]) -> Option<&'static str> {
    SIGNATURES.iter().find(|(signature, _)| bytes.starts_with(signature)).map(|(_, name)| *name)
}

const WINDOWS_SIGNATURES: [(&[u8], &str); 6] = [
    (b"L\0\0\0\x01\x14\x02\0", "lnk"),
    (b"ITSF\x03\0\0\0", "chm"),
    (b"REGEDIT4", "reg"),
    (b"Windows Registry Editor Version", "reg"),
    (b"\xff\xfeW\0i\0n\0d\0o\0w\0s\0 \0R\0e\0g\0i\0s\0t\0r\0y\0", "reg"),
    (b"MSCF\0\0\0\0", "cab"),
];

/// The extension of some other files that Windows acts on.
pub(crate) fn windows_type(bytes: &[u8]) -> Option<&'static str> {
    WINDOWS_SIGNATURES.iter().find(|(signature, _)| bytes.starts_with(signature)).map(|(_, name)| *name)
}

/// Whether text is HTML or SVG, whatever it is called.
pub(crate) fn is_page(bytes: &[u8]) -> bool {
    const TAGS: [&str; 11] =
        ["<html", "<!doctype html", "<body", "<head", "<svg", "<meta", "<script", "<iframe", "<div", "<p>", "<table"];
    let start = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).trim_ascii_start();
    let starts_with = |tag: &str| has_prefix(start, tag);
    let has = |tag: &str| memchr::memmem::find(&start[..start.len().min(1024)], tag.as_bytes()).is_some();
    TAGS.into_iter().any(starts_with) || starts_with("<?xml") && (has("<svg") || has("<html"))
}

/// Whether a part that does not claim to be text is text all the same.
pub(crate) fn is_text(bytes: &[u8]) -> bool {
    let binary = |byte: &u8| *byte < b' ' && !byte.is_ascii_whitespace() && *byte != 0x1b;
    let marked = encoding_rs::Encoding::for_bom(bytes).is_some();
    marked || content(bytes).is_none() && !bytes.starts_with(b"-----BEGIN") && !bytes.iter().take(1024).any(binary)
}
