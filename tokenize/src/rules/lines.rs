//! The form in which rules see a message.

/// The most of the header, of the text and of the links that rules are matched against.
const MAX_BYTES: usize = 4 << 20;
/// For working on eight bytes at once.
const ONES: u64 = 0x0101_0101_0101_0101;

/// UTF-8 text with each run of white space as one space, as a page shows it.
#[derive(Default)]
pub(super) struct Lines(Vec<u8>);

impl Lines {
    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// A blank text adds no line.
    pub(super) fn add(&mut self, text: &str) {
        if self.add_words(text) {
            self.0.push(b'\n');
        }
    }

    pub(super) fn add_field(&mut self, name: &str, value: &str) {
        self.0.extend_from_slice(name.as_bytes());
        self.0.extend_from_slice(b": ");
        self.add_words(value);
        self.0.push(b'\n');
    }

    /// Returns whether there were any.
    fn add_words(&mut self, text: &str) -> bool {
        let text = &text.as_bytes()[..text.floor_char_boundary(MAX_BYTES.saturating_sub(self.0.len()))];
        let start = self.0.len();
        let mut after_space = true;
        self.0.reserve(text.len() + 8);
        let (blocks, rest) = text.as_chunks::<8>();
        let mut last = [b' '; 8];
        last[..rest.len()].copy_from_slice(rest);
        for block in blocks.iter().chain([&last]).map(|block| u64::from_le_bytes(*block)) {
            // These two have the lowest bit of a byte set for each space, and for each that follows another.
            let spaces = !(block | ((block | (ONES * 0x80)) - ONES * 0x21)) >> 7 & ONES;
            let needless = spaces & (spaces << 8 | u64::from(after_space));
            let spaced = block & !(spaces * 0xff) | (spaces * 0x20);
            after_space = spaces >> 56 == 1;
            if needless == 0 {
                self.0.extend_from_slice(&spaced.to_le_bytes());
                continue;
            }
            let mut kept = [0; 8];
            let mut length = 0;
            for (byte, is_needless) in spaced.to_le_bytes().into_iter().zip(needless.to_le_bytes()) {
                kept[length % 8] = byte;
                length += usize::from(1 - is_needless);
            }
            self.0.extend_from_slice(&kept);
            self.0.truncate(self.0.len() - 8 + length);
        }
        // The padding of the last block has left a space after any word.
        self.0.len() > start && self.0.pop().is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_has_the_words_with_one_space_between_them() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces = ["a", "é", "word", "some longer words", " ", "  ", "\r\n", "\t", "\0"];
        for _ in 0..5000 {
            let text: String = (0..rng.usize(..40)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            let words: Vec<_> = text.split(|character| character <= ' ').filter(|word| !word.is_empty()).collect();
            let words = words.join(" ");
            let mut lines = Lines::default();
            lines.add_field("To", &text);
            lines.add(&text);
            let expected = format!("To: {words}\n{words}{}", if words.is_empty() { "" } else { "\n" });
            assert_eq!(str::from_utf8(lines.as_bytes()).unwrap(), expected);
        }
    }

    #[test]
    fn text_past_the_limit_is_cut_between_letters() {
        let mut lines = Lines::default();
        lines.add(&"日".repeat(MAX_BYTES));
        lines.add("é");
        assert_eq!(str::from_utf8(lines.as_bytes()).unwrap(), "日".repeat(MAX_BYTES / 3) + "\n");
    }
}
