//! Gathers a message's fingerprint while its words are read.
//!
//! Shingles are pairs of words, or of character windows where there are no spaces. Longer ones would not survive noise
//! between the words. Links and numbers are left out, since they differ from copy to copy.

use siftline_records::{Fingerprint, Sketch};

use crate::mime::parts::Part;

const MAX_SHINGLES: usize = 20_000;
/// What about 20 different shingles fill.
const MIN_BINS: usize = 18;
/// Smaller attachments are such as spacers and list footers.
const MIN_FILE_BYTES: usize = 1024;

#[derive(Default)]
pub(crate) struct Fingerprinter {
    /// Whether the body has begun, and no text of it has yet been long enough.
    wanted: bool,
    /// How many shingles the current text may have.
    max_shingles: usize,
    shingles: Vec<u64>,
    /// Whether the last word was a number or a code.
    after_number: bool,
    text: Option<Sketch>,
    /// Attachments, and then pictures.
    files: [Vec<u64>; 2],
}

impl Fingerprinter {
    pub(crate) fn clear(&mut self) {
        *self = Self { shingles: std::mem::take(&mut self.shingles), ..Self::default() };
    }

    pub(crate) fn begin_body(&mut self) {
        self.wanted = true;
    }

    pub(crate) fn begin_text(&mut self) {
        self.shingles.clear();
        self.max_shingles = if self.wanted { MAX_SHINGLES } else { 0 };
    }

    /// `pair` is the hash of this word with the one before, if there is one.
    #[inline]
    pub(crate) fn word(&mut self, word: &[u8], pair: Option<u64>) {
        let numeric = word.first().into_iter().chain(word.last()).any(u8::is_ascii_digit);
        let after_number = std::mem::replace(&mut self.after_number, numeric);
        if let Some(pair) = pair
            && !numeric
            && !after_number
            && self.shingles.len() < self.max_shingles
        {
            self.shingles.push(pair);
        }
    }

    pub(crate) fn end_text(&mut self) {
        self.max_shingles = 0;
        if self.shingles.len() >= MIN_BINS {
            let sketch = Sketch::of(self.shingles.iter().copied(), self.shingles.len() / 3);
            self.text = Some(sketch).filter(|sketch| sketch.samples().count() >= MIN_BINS);
            self.wanted = self.text.is_none();
        }
    }

    pub(crate) fn file(&mut self, part: &Part, bytes: usize, digest: u64) {
        let routine = ["signature", "vcard", "pgp-keys"].iter().any(|kind| part.media.contains(kind));
        let files = &mut self.files[usize::from(part.media.starts_with("image/"))];
        if bytes >= MIN_FILE_BYTES && !routine && files.len() < Fingerprint::MAX_FILES {
            files.push(digest);
        }
    }

    pub(crate) fn finish(&mut self) -> Fingerprint {
        let [mut files, pictures] = std::mem::take(&mut self.files);
        // Beside text, a picture is as likely to be a logo as the point of the message.
        files.extend(pictures.into_iter().filter(|_| self.text.is_none()));
        files.truncate(Fingerprint::MAX_FILES);
        Fingerprint { text: self.text, usual: 0, files }
    }
}

/// Where the author's own text ends: at a quotation, a signature or a list's footer. `text` is in lower case.
pub(crate) fn own_length(text: &str) -> usize {
    let ends_it = |start: &usize| {
        let rest = &text.as_bytes()[*start..];
        let line = || rest[..memchr::memchr(b'\n', rest).unwrap_or(rest.len())].trim_ascii_end();
        match rest.first() {
            Some(b'>') => rest.get(1).is_some_and(|next| *next != b'>') && !rest.starts_with(b">from "),
            Some(b'-') => line() == b"--" || rest.starts_with(b"-----original"),
            Some(b'_') => *start > text.len() / 20 && line().len() >= 30 && line().iter().all(|byte| *byte == b'_'),
            _ => false,
        }
    };
    memchr::memchr_iter(b'\n', text.as_bytes()).map(|end| end + 1).find(ends_it).unwrap_or(text.len())
}
