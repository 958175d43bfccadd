//! Tells a file's format from its first bytes.

/// What a file's first bytes say it is.
const SIGNATURES: [(&[u8], &str); 11] = [
    (b"%PDF", "pdf"),
    (b"PK\x03\x04", "zip"),
    (b"Rar!", "rar"),
    (b"7z\xbc\xaf", "7z"),
    (b"\x1f\x8b", "gzip"),
    (b"MZ", "program"),
    (b"\xd0\xcf\x11\xe0", "office"),
    (b"{\\rtf", "rtf"),
    (b"\x89PNG", "png"),
    (b"\xff\xd8\xff", "jpeg"),
    (b"GIF8", "gif"),
];

pub(crate) fn content(bytes: &[u8]) -> Option<&'static str> {
    SIGNATURES.iter().find(|(signature, _)| bytes.starts_with(signature)).map(|(_, name)| *name)
}

/// Whether a part that does not claim to be text is text all the same.
pub(crate) fn is_text(bytes: &[u8]) -> bool {
    let binary = |byte: &u8| *byte < b' ' && !byte.is_ascii_whitespace() && *byte != 0x1b;
    let marked = encoding_rs::Encoding::for_bom(bytes).is_some();
    marked || content(bytes).is_none() && !bytes.starts_with(b"-----BEGIN") && !bytes.iter().take(1024).any(binary)
}
