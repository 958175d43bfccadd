//! The text, links and file names inside attached documents and archives.

mod archive;
mod pdf;
mod rtf;

use std::io::Read;

pub(crate) use self::archive::open_zip;

/// What one message's attachments may unpack to, and how many may be opened.
const MAX_UNPACKED_BYTES: usize = 8 << 20;
const MAX_OPENED: usize = 32;
/// The most that one file or stream may take of that, so that a padded one leaves room for the rest.
const MAX_PIECE_BYTES: usize = 2 << 20;

#[derive(Default)]
pub(crate) struct Document {
    pub(crate) text: String,
    pub(crate) links: Vec<Vec<u8>>,
    /// An archive's files, each with its content if that is worth reading.
    pub(crate) files: Vec<(String, Vec<u8>)>,
    pub(crate) flags: Vec<&'static str>,
}

/// Opens one message's attachments, within one budget.
pub(crate) struct Opener {
    bytes_left: usize,
    opened: usize,
}

impl Default for Opener {
    fn default() -> Self {
        Self { bytes_left: MAX_UNPACKED_BYTES, opened: 0 }
    }
}

impl Opener {
    /// `content` is what the file's first bytes say it is.
    pub(crate) fn open(&mut self, content: &str, bytes: &[u8]) -> Option<Document> {
        let read = match content {
            "pdf" => pdf::read,
            "zip" => archive::read,
            "rtf" => |bytes: &[u8], _: &mut Self| rtf::read(&bytes[..bytes.len().min(MAX_UNPACKED_BYTES)]),
            _ => return None,
        };
        self.opened += 1;
        (self.opened <= MAX_OPENED).then(|| read(bytes, self))
    }

    /// As much as the budget allows, up to any damage.
    fn unpack(&mut self, packed: impl Read) -> Vec<u8> {
        let mut bytes = Vec::new();
        let _ = packed.take(self.bytes_left.min(MAX_PIECE_BYTES) as u64).read_to_end(&mut bytes);
        // Starting an inflater costs about as much as a kilobyte of its output.
        self.bytes_left = self.bytes_left.saturating_sub(bytes.len().max(1024));
        bytes
    }

    fn is_spent(&self) -> bool {
        self.bytes_left == 0
    }
}
