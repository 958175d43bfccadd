//! Decides how much of one message's attachments is read, the same on every host. The limits on time and memory are the
//! [sandbox](crate::sandbox)'s.

use std::io::Read;

/// What a message's containers may unpack to, how many files they may hold, and how deep they may be nested.
const MAX_UNPACKED_BYTES: usize = 64 << 20;
const MAX_FILES: usize = 2000;
const MAX_DEPTH: usize = 12;
/// Text costs far more than bytes that are only looked through, so it has a smaller share.
pub(super) const MAX_TEXT_BYTES: usize = 8 << 20;
const MAX_DOCUMENTS: usize = 32;
/// The most text that one file or stream may give, so that a padded one leaves room for the rest.
pub(super) const MAX_PIECE_BYTES: usize = 2 << 20;

/// What may be done with a file in a message.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Access {
    #[default]
    Open,
    /// Nothing, and the reading is of no use if there is one. That is for a thread which has no limits.
    TextAlone,
    /// Its name and its type are read. That is for a message which has defeated its reader.
    Unopened,
}

/// Whether more is needed of a file in a container than its start. It is given the file's name, its extension and that start.
type WantsWhole = fn(&str, &str, &[u8]) -> bool;

/// All of a message's attachments share one.
pub(crate) struct Budget {
    pub(super) wants_whole: WantsWhole,
    bytes_left: usize,
    text_left: usize,
    files: usize,
    documents: usize,
    depth: usize,
    access: Access,
    is_unread: bool,
    is_too_deep: bool,
}

impl Budget {
    pub(super) fn with(access: Access, wants_whole: WantsWhole) -> Self {
        Self {
            wants_whole,
            bytes_left: MAX_UNPACKED_BYTES,
            text_left: MAX_TEXT_BYTES,
            files: 0,
            documents: 0,
            depth: 0,
            access,
            is_unread: false,
            is_too_deep: false,
        }
    }

    /// Whether something that could hold a file was not looked into.
    pub(crate) fn is_unread(&self) -> bool {
        self.is_unread
    }

    /// Whether that was for being inside too many others, as no ordinary file is.
    pub(crate) fn is_too_deep(&self) -> bool {
        self.is_too_deep
    }

    pub(super) fn leave_unread(&mut self) {
        self.is_unread = true;
    }

    /// Passes `allowed` on, and remembers a refusal.
    fn permit(&mut self, allowed: bool) -> bool {
        if !allowed {
            self.leave_unread();
        }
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

    /// No format's reader may be called without this.
    pub(crate) fn may_open(&mut self) -> bool {
        self.is_too_deep |= self.depth >= MAX_DEPTH;
        self.may_decode() && self.permit(self.depth < MAX_DEPTH)
    }

    /// The same for a picture, which holds no files.
    pub(crate) fn may_decode(&mut self) -> bool {
        self.permit(self.access == Access::Open)
    }

    /// Counts one more file in a container, and returns whether it may be read.
    pub(crate) fn count_file(&mut self) -> bool {
        self.files += 1;
        self.permit(self.files <= MAX_FILES)
    }

    /// Counts one more document, and returns whether its text may be read.
    pub(super) fn count_document(&mut self) -> bool {
        self.documents += 1;
        self.documents <= MAX_DOCUMENTS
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
    pub(super) fn unpack(&mut self, packed: impl Read, most: usize, into: &mut Vec<u8>) -> bool {
        let before = into.len();
        let outcome = packed.take(most.min(self.bytes_left + 1) as u64).read_to_end(into);
        self.spend(into.len() - before) && outcome.is_ok()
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
