//! A message's digest: the SHA-1 of a few of its lines, without the words that differ from one copy to the next.

use std::fmt;

use sha1::{Digest as _, Sha1};

use crate::text;

/// From this many characters, a word is taken to be made up for each copy.
const LONG_WORD: usize = 10;
const MIN_LINE_CHARS: usize = 8;
/// A message with no more lines than this is taken whole.
const FEW_LINES: usize = 4;
/// Of any other, so many lines are taken from each of these percentages of the way through.
const TAKEN_LINES: usize = 3;
const PERCENTAGES: [usize; 2] = [20, 60];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Digest([u8; 20]);

fn is_line_end(character: char) -> bool {
    matches!(character, '\n'..='\r' | '\x1c'..='\x1e' | '\u{85}' | '\u{2028}' | '\u{2029}')
}

/// Nothing is left of a long word or an address, and of a link only what comes before its scheme.
fn kept(word: &str) -> &str {
    let has_more = |(at, _): &(usize, _)| at + 1 < word.len();
    if word.chars().count() >= LONG_WORD || word.match_indices('@').filter(has_more).any(|(at, _)| at > 0) {
        return "";
    }
    let before_scheme = |(at, _): (usize, _)| {
        let start = word[..at].trim_end_matches(|letter: char| letter.is_ascii_alphabetic());
        (start.len() < at).then_some(start)
    };
    word.match_indices(':').filter(has_more).find_map(before_scheme).unwrap_or(word)
}

impl Digest {
    /// The percentages and the numbers of lines, as a report names them.
    pub(crate) const SPEC: &str = "20,3,60,3";

    /// None for a message with no line to go by. All such messages would have one digest.
    pub fn of(raw: &[u8]) -> Option<Self> {
        let texts = text::of_parts(raw);
        let lines = texts.iter().flat_map(|text| text.split(is_line_end));
        let lines = lines.map(|line| line.split(text::is_space).map(kept).collect::<String>());
        let lines: Vec<_> = lines.filter(|line| line.chars().count() >= MIN_LINE_CHARS).collect();
        let taken_at = |percentage| lines.iter().skip(lines.len() * percentage / 100).take(TAKEN_LINES);
        let taken: String = match lines.len() {
            0 => return None,
            1..=FEW_LINES => lines.concat(),
            _ => PERCENTAGES.into_iter().flat_map(taken_at).map(String::as_str).collect(),
        };
        Some(Self(Sha1::digest(taken).into()))
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_differs_between_copies_is_left_out() {
        assert_eq!(
            ["hello,", "a@b", "@b", "(www:x)", "re:", "12:30", "0123456789"].map(kept).join("|"),
            "hello,||@b|(|re:|12:30|"
        );
        assert_eq!(Digest::of(b"Subject: a\n\nshort\n"), None);
    }

    #[test]
    fn endless_nesting_and_missing_boundaries_are_read_to_the_end() {
        let nested = "Content-Type: message/rfc822\n\n".repeat(60_000) + "\nsome last words";
        assert_eq!(Digest::of(nested.as_bytes()), Digest::of(b"\nsome last words"));
        let missing = "--b\nContent-Type: multipart/mixed; boundary=c\n\n".repeat(40_000);
        let raw = format!(
            "Content-Type: multipart/mixed; boundary=b\n\n{missing}--b\n\nsome last words\n--b--\nno part of it"
        );
        assert_eq!(Digest::of(raw.as_bytes()), Digest::of(b"\nsome last words"));
    }

    #[test]
    fn no_bytes_make_it_fail() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces = [
            "Content-Type: text/html; charset=utf-8\n",
            "Content-Type: multipart/mixed; boundary=b\n",
            "--b\n",
            "\n",
            "Content-Type: message/rfc822\n",
            "Content-Transfer-Encoding: quoted-printable\n",
            "=",
            "=C3",
            "<",
            "é:",
            "some words ",
        ];
        let digests = (0..3000).filter_map(|_| {
            let raw: String = (0..rng.usize(..20)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            Digest::of(raw.as_bytes())
        });
        assert!(digests.count() > 100);
    }
}
