//! An attachment's name, kind and digest.

use siftline_encodings::transfer::Transfer;
use xxhash_rust::xxh3::xxh3_64;

use super::reading::Reading;
use super::text;
use crate::attachments::signature;
use crate::mime::parts::Part;
use crate::tokens::{Collector, Kind};

const FILE: Kind = Kind::link("file");
const EXTENSION: Kind = Kind::link("extension");
const CONTENT: Kind = Kind::link("content");
const DIGEST: Kind = Kind::link("digest");

pub(super) fn read_name(name: &str, collector: &mut Collector) {
    text::read_marked(&name.replace('.', " "), FILE, 12, collector);
    let name = name.trim_end_matches(['.', ' ']).to_lowercase();
    let mut extensions =
        name.rsplit('.').take(name.matches('.').count()).map(str::trim).take_while(|part| part.len() <= 5);
    if let Some(last) = extensions.next() {
        _ = collector.token(EXTENSION, last.as_bytes());
    }
    if extensions
        .next()
        .is_some_and(|inner| inner.len() >= 3 && inner.bytes().all(|byte| byte.is_ascii_alphabetic()) && inner != "tar")
    {
        collector.flag("double-extension");
    }
}

pub(super) fn read(part: &Part, bytes: &[u8], reading: &mut Reading) {
    if let Some(name) = part.filename.as_deref() {
        read_name(name, &mut reading.collector);
    }
    signature::content(bytes).inspect(|content| _ = reading.collector.token(CONTENT, content.as_bytes()));
    // Text that is not in base64 has the line ends of whichever system last saved the message.
    let digest = match part.transfer {
        Transfer::Base64 => xxh3_64(bytes),
        _ => xxh3_64(&bytes.iter().copied().filter(|byte| *byte != b'\r').collect::<Vec<_>>()),
    };
    let token = reading.collector.token(DIGEST, format!("{digest:016x}").as_bytes());
    reading.fingerprinter.file(part, bytes.len(), token);
    reading.collector.magnitude(const { Kind::link("attached-kb") }, bytes.len() >> 10);
    if part.media.starts_with("image/") && !part.attached {
        reading.collector.flag("embedded-image");
    }
}
