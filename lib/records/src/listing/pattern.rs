//! Senders, and recipients, that are listed with wildcards.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Address, Invalid};

const MAX_BYTES: usize = 254;

/// Which of a message's addresses a pattern is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
enum Place {
    Either,
    Envelope,
    Author,
    Recipient,
}

const PLACES: [(Place, &str); 4] = [
    (Place::Either, "pattern:"),
    (Place::Envelope, "envelope:"),
    (Place::Author, "author:"),
    (Place::Recipient, "recipient:"),
];

/// It must match a whole address. `*` stands for any text, and `?` for any one byte.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SenderPattern {
    place: Place,
    glob: String,
}

/// It goes from the end, where addresses differ soonest.
fn matches(glob: &[u8], text: &[u8]) -> bool {
    let mut ends = (glob.len(), text.len());
    let mut at_last_star = None;
    while let (glob_end, text_end @ 1..) = ends {
        ends = match (glob[..glob_end].last(), &mut at_last_star) {
            (Some(b'*'), star) => *star.insert((glob_end - 1, text_end)),
            (Some(byte), _) if *byte == b'?' || *byte == text[text_end - 1] => (glob_end - 1, text_end - 1),
            (_, Some(star)) => {
                star.1 -= 1;
                *star
            }
            (_, None) => return false,
        };
    }
    glob[..ends.0].iter().all(|byte| *byte == b'*')
}

impl SenderPattern {
    /// None if the text does not start as a pattern does.
    pub(super) fn parse(text: &str) -> Option<Result<Self, Invalid>> {
        let lower = text.trim().to_lowercase();
        let (place, glob) = PLACES.iter().find_map(|(place, start)| Some((*place, lower.strip_prefix(start)?)))?;
        let is_plain = !glob.contains(|character: char| character.is_whitespace() || character.is_control());
        Some(match is_plain && glob.len() <= MAX_BYTES && glob.contains(char::is_alphanumeric) {
            true => Ok(Self { place, glob: glob.to_owned() }),
            false => Err(Invalid::new(text, "a pattern such as pattern:news-*@example.org")),
        })
    }

    /// `addresses` are the envelope sender and the author.
    pub fn matches(&self, addresses: [Option<&Address>; 2]) -> bool {
        let own = match self.place {
            Place::Either => &addresses[..],
            Place::Envelope => &addresses[..1],
            Place::Author => &addresses[1..],
            Place::Recipient => &[],
        };
        own.iter().flatten().any(|address| matches(self.glob.as_bytes(), address.as_str().as_bytes()))
    }

    /// An address covers its `+detail` forms.
    pub fn matches_recipient(&self, recipient: &Address) -> bool {
        let is_match = |address: &Address| matches(self.glob.as_bytes(), address.as_str().as_bytes());
        self.is_for_recipients() && (is_match(recipient) || is_match(&recipient.mailbox()))
    }

    pub fn is_for_recipients(&self) -> bool {
        self.place == Place::Recipient
    }

    /// How much of it is not a wildcard.
    pub fn exactness(&self) -> usize {
        self.glob.bytes().filter(|byte| !b"*?".contains(byte)).count()
    }
}

impl fmt::Display for SenderPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", PLACES[self.place as usize].1, self.glob)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn by_definition(glob: &[u8], text: &[u8]) -> bool {
        match (glob, text) {
            ([], _) => text.is_empty(),
            ([b'*', rest @ ..], _) => (0..=text.len()).any(|skipped| by_definition(rest, &text[skipped..])),
            ([byte, rest @ ..], [first, others @ ..]) => {
                (*byte == b'?' || byte == first) && by_definition(rest, others)
            }
            _ => false,
        }
    }

    #[test]
    fn a_glob_matches_what_its_definition_says() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut made_of = |bytes: &[u8]| Vec::from_iter((0..rng.usize(..7)).map(|_| bytes[rng.usize(..bytes.len())]));
        for _ in 0..20_000 {
            let glob = made_of(b"ab*?");
            let text = made_of(b"ab");
            assert_eq!(matches(&glob, &text), by_definition(&glob, &text), "{glob:?} {text:?}");
        }
    }
}
