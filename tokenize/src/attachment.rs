//! An attachment's name, kind and digest.

use xxhash_rust::xxh3::xxh3_64;

use crate::collector::{Collector, Kind};
use crate::mime::Part;
use crate::text;
use crate::transfer::Transfer;

const FILE: Kind = Kind::link("file");
const EXTENSION: Kind = Kind::link("extension");
const CONTENT: Kind = Kind::link("content");
const DIGEST: Kind = Kind::link("digest");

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

pub(crate) fn read_name(name: &str, collector: &mut Collector) {
    text::read_marked(&name.replace('.', " "), FILE, 12, collector);
    let name = name.trim_end_matches(['.', ' ']).to_lowercase();
    let mut extensions =
        name.rsplit('.').take(name.matches('.').count()).map(str::trim).take_while(|part| part.len() <= 5);
    extensions.next().inspect(|last| _ = collector.token(EXTENSION, last.as_bytes()));
    if extensions
        .next()
        .is_some_and(|inner| inner.len() >= 3 && inner.bytes().all(|byte| byte.is_ascii_alphabetic()) && inner != "tar")
    {
        collector.flag("double-extension");
    }
}

pub(crate) fn read(part: &Part, bytes: &[u8], collector: &mut Collector) {
    part.filename.as_deref().inspect(|name| read_name(name, collector));
    content(bytes).inspect(|content| _ = collector.token(CONTENT, content.as_bytes()));
    // Text that is not in base64 has the line ends of whichever system last saved the message.
    let digest = match part.transfer {
        Transfer::Base64 => xxh3_64(bytes),
        _ => xxh3_64(&bytes.iter().copied().filter(|byte| *byte != b'\r').collect::<Vec<_>>()),
    };
    let token = collector.token(DIGEST, format!("{digest:016x}").as_bytes());
    collector.print.file(part, bytes.len(), token);
    collector.magnitude(const { Kind::link("attached-kb") }, bytes.len() >> 10);
    if part.media.starts_with("image/") && !part.attached {
        collector.flag("embedded-image");
    }
}
