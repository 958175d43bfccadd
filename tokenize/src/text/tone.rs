//! Counts capitals and exclamation marks.

/// How a message's text is written.
#[derive(Default, Clone, Copy)]
pub(crate) struct Tone {
    pub(crate) capitals: usize,
    pub(crate) small_letters: usize,
    pub(crate) exclamations: usize,
}

impl Tone {
    pub(crate) fn add(&mut self, text: &str) {
        // Counts that fit in a byte are summed with vector instructions.
        for chunk in text.as_bytes().chunks(224) {
            let count =
                |first: u8, many: u8| chunk.iter().map(|byte| u8::from(byte.wrapping_sub(first) < many)).sum::<u8>();
            self.capitals += usize::from(count(b'A', 26));
            self.small_letters += usize::from(count(b'a', 26));
            self.exclamations += usize::from(count(b'!', 1));
        }
    }
}
