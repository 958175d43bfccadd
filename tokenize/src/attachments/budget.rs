//! Limits the work that one message's attachments can cause.

use std::io::Read;
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// What a message's containers may unpack to, how many files they may hold, and how deep they may be nested.
const MAX_UNPACKED_BYTES: usize = 64 << 20;
const MAX_FILES: usize = 2000;
const MAX_DEPTH: usize = 12;
/// Of the thread's own processor time, so that a busy host reads as much as an idle one.
const MAX_TIME: Duration = Duration::from_secs(3);
/// Text costs far more than bytes that are only looked through, so it has a smaller share.
pub(super) const MAX_TEXT_BYTES: usize = 8 << 20;
const MAX_DOCUMENTS: usize = 32;
/// The most text that one file or stream may give, so that a padded one leaves room for the rest.
pub(super) const MAX_PIECE_BYTES: usize = 2 << 20;
/// The most that a compressor may unpack ahead of what is asked for. Only `zstd --long` and `--ultra` want more.
pub(super) const MAX_WINDOW_BYTES: u64 = 32 << 20;
/// The clock is read after each so many bytes.
const STEP_BYTES: usize = 128 << 10;

/// All of a message's attachments share one.
pub(crate) struct Budget {
    bytes_left: usize,
    text_left: usize,
    files: usize,
    documents: usize,
    depth: usize,
    /// None until the clock is first read.
    deadline: Option<Duration>,
    is_unread: bool,
}

impl Default for Budget {
    fn default() -> Self {
        Self {
            bytes_left: MAX_UNPACKED_BYTES,
            text_left: MAX_TEXT_BYTES,
            files: 0,
            documents: 0,
            depth: 0,
            deadline: None,
            is_unread: false,
        }
    }
}

impl Budget {
    /// Whether something that could hold a file was not looked into.
    pub(crate) fn is_unread(&self) -> bool {
        self.is_unread
    }

    pub(super) fn leave_unread(&mut self) {
        self.is_unread = true;
    }

    /// Passes `allowed` on, and remembers a refusal.
    fn permit(&mut self, allowed: bool) -> bool {
        self.is_unread |= !allowed;
        allowed
    }

    /// How many containers are around what is being read.
    pub(crate) fn depth(&self) -> usize {
        self.depth
    }

    pub(crate) fn descend(&mut self) {
        self.depth += 1;
    }

    pub(crate) fn ascend(&mut self) {
        self.depth -= 1;
    }

    pub(crate) fn may_open(&mut self) -> bool {
        let allowed = self.depth < MAX_DEPTH && self.has_time();
        self.permit(allowed)
    }

    /// Counts one more file in a container, and returns whether it may be read.
    pub(crate) fn count_file(&mut self) -> bool {
        self.files += 1;
        let allowed = self.files <= MAX_FILES && self.has_time();
        self.permit(allowed)
    }

    /// Counts one more document, and returns whether its text may be read.
    pub(super) fn count_document(&mut self) -> bool {
        self.documents += 1;
        self.documents <= MAX_DOCUMENTS
    }

    pub(super) fn time_left(&mut self) -> Duration {
        let now = Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default();
        self.deadline.get_or_insert(now + MAX_TIME).saturating_sub(now)
    }

    pub(super) fn has_time(&mut self) -> bool {
        !self.time_left().is_zero()
    }

    pub(super) fn bytes_left(&self) -> usize {
        self.bytes_left
    }

    /// Returns whether there was that much left.
    pub(crate) fn spend(&mut self, bytes: usize) -> bool {
        let allowed = bytes <= self.bytes_left;
        self.bytes_left = self.bytes_left.saturating_sub(bytes);
        self.permit(allowed)
    }

    /// Appends up to `most` bytes. Returns false if damage or the budget ended it first.
    pub(super) fn unpack(&mut self, mut packed: impl Read, most: usize, into: &mut Vec<u8>) -> bool {
        let mut wanted = most;
        while wanted > 0 {
            let before = into.len();
            let step = wanted.min(STEP_BYTES);
            let outcome = packed.by_ref().take(step as u64).read_to_end(into);
            let length = into.len() - before;
            if !self.spend(length) || outcome.is_err() {
                return false;
            }
            if length < step {
                break;
            }
            wanted -= step;
            let in_time = wanted == 0 || self.has_time();
            if !self.permit(in_time) {
                return false;
            }
        }
        true
    }

    /// As much text as its share allows, up to any damage.
    pub(super) fn unpack_text(&mut self, packed: impl Read) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.unpack(packed, self.text_left.min(MAX_PIECE_BYTES), &mut bytes);
        // Starting an inflater costs about as much as a kilobyte of its output.
        self.spend_text(bytes.len().max(1024));
        bytes
    }

    /// The start of text that is unpacked already, as far as its share allows.
    pub(crate) fn take_text<'a>(&mut self, text: &'a [u8]) -> &'a [u8] {
        let taken = &text[..text.len().min(self.text_left).min(MAX_PIECE_BYTES)];
        self.spend_text(taken.len());
        taken
    }

    pub(super) fn spend_text(&mut self, bytes: usize) {
        self.text_left = self.text_left.saturating_sub(bytes);
    }

    pub(super) fn is_text_spent(&self) -> bool {
        self.text_left == 0
    }
}
