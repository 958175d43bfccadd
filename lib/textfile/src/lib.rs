//! Undoes what an editor does to a file as it saves it, and notices when it has.

mod watched;

use std::io::{self, Read};
use std::path::Path;

use bytesize::ByteSize;
use encoding_rs::{Encoding, WINDOWS_1252};

pub use self::watched::Watched;

/// Whether a file that starts so is UTF-16, or has bare CRs for line ends.
pub fn needs_recoding(start: &[u8]) -> bool {
    start.starts_with(b"\xff\xfe") || start.starts_with(b"\xfe\xff") || has_bare_returns(start)
}

fn has_bare_returns(bytes: &[u8]) -> bool {
    memchr::memchr(b'\n', bytes).is_none() && memchr::memchr_iter(b'\r', bytes).nth(1).is_some()
}

pub fn recode(mut bytes: Vec<u8>) -> Vec<u8> {
    if let Some((encoding, length)) = Encoding::for_bom(&bytes) {
        bytes = encoding.decode_without_bom_handling(&bytes[length..]).0.into_owned().into_bytes();
    }
    if has_bare_returns(&bytes) {
        bytes.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }
    bytes
}

/// A text file in UTF-8, UTF-16 or Windows-1252, with any line ends, as text with LF.
fn saved_text(bytes: Vec<u8>) -> String {
    let text =
        String::from_utf8(recode(bytes)).unwrap_or_else(|error| WINDOWS_1252.decode(error.as_bytes()).0.into_owned());
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// Reads such a file, or standard input for `-`. `kind` is what it is, such as "an index".
pub fn read_text(path: &Path, kind: &str, limit: u64) -> io::Result<String> {
    let mut bytes = Vec::new();
    let length = match path == Path::new("-") {
        true => io::stdin().take(limit + 1).read_to_end(&mut bytes)? as u64,
        false => match std::fs::File::open(path).and_then(|file| Ok((file.metadata()?.len(), file)))? {
            (length, _) if length > limit => length,
            (_, file) => file.take(limit + 1).read_to_end(&mut bytes)? as u64,
        },
    };
    if length > limit {
        return Err(io::Error::other(format!("{kind} may be at most {:.0}", ByteSize(limit))));
    }
    Ok(saved_text(bytes))
}
