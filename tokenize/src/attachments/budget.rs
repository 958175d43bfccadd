//! Limits the work that one message's attachments can cause.

use std::io::Read;

/// What one message's attachments may unpack to, and how many may be opened.
pub(super) const MAX_UNPACKED_BYTES: usize = 8 << 20;
const MAX_OPENED: usize = 32;
/// The most that one file or stream may take of that, so that a padded one leaves room for the rest.
pub(super) const MAX_PIECE_BYTES: usize = 2 << 20;

/// All of a message's attachments share one.
pub(crate) struct Budget {
    bytes_left: usize,
    opened: usize,
}

impl Default for Budget {
    fn default() -> Self {
        Self { bytes_left: MAX_UNPACKED_BYTES, opened: 0 }
    }
}

impl Budget {
    /// Counts one more file, and returns whether it may be opened.
    pub(super) fn count_file(&mut self) -> bool {
        self.opened += 1;
        self.opened <= MAX_OPENED
    }

    /// As much as the budget allows, up to any damage.
    pub(super) fn unpack(&mut self, packed: impl Read) -> Vec<u8> {
        let mut bytes = Vec::new();
        let _ = packed.take(self.bytes_left.min(MAX_PIECE_BYTES) as u64).read_to_end(&mut bytes);
        // Starting an inflater costs about as much as a kilobyte of its output.
        self.spend(bytes.len().max(1024));
        bytes
    }

    pub(super) fn spend(&mut self, bytes: usize) {
        self.bytes_left = self.bytes_left.saturating_sub(bytes);
    }

    pub(super) fn is_spent(&self) -> bool {
        self.bytes_left == 0
    }
}
