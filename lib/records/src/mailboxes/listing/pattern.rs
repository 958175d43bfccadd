//! Senders, and recipients, that are listed with wildcards.

use std::fmt;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use wildmatch::WildMatch;

use crate::{Address, Domain, Forged, Invalid};

const MAX_BYTES: usize = 254;

/// All that a message claims of its sender.
#[derive(Default, Clone, Copy)]
pub struct Claim<'a> {
    pub client: Option<IpAddr>,
    /// The envelope sender, and the author.
    pub addresses: [Option<&'a Address>; 2],
    /// A forged address can block the message, but cannot allow it.
    pub forged: Forged,
    /// Whether the message is yet to come, so that its author is not known.
    pub is_at_rcpt: bool,
}

/// Which of a message's addresses a pattern is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
enum Place {
    Either,
    Envelope,
    Author,
    Recipient,
    /// The envelope sender, if the author is of its registered domain. A mailing service's other customers are not.
    Newsletter,
}

const PLACES: [(Place, &str); 5] = [
    (Place::Either, "pattern:"),
    (Place::Envelope, "envelope:"),
    (Place::Author, "author:"),
    (Place::Recipient, "recipient:"),
    (Place::Newsletter, "newsletter:"),
];

/// It must match a whole address. `*` stands for any text, and `?` for any one character.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SenderPattern {
    place: Place,
    glob: String,
}

/// Spelt as addresses are, as far as its wildcards let it be.
fn canonical(glob: &str) -> String {
    if !glob.contains(['*', '?'])
        && let Ok(address) = Address::qualified(glob)
    {
        return address.to_string();
    }
    let (local, host) = glob.split_at(glob.rfind('@').map_or(0, |at| at + 1));
    let in_ascii = |label: &str| label.parse().map_or_else(|_| label.to_owned(), |label: Domain| label.to_string());
    local.to_owned() + &Vec::from_iter(host.strip_suffix('.').unwrap_or(host).split('.').map(in_ascii)).join(".")
}

impl SenderPattern {
    /// None if the text does not start as a pattern does.
    pub(super) fn parse(text: &str) -> Option<Result<Self, Invalid>> {
        let lower = text.trim().to_lowercase();
        let (place, glob) = PLACES.iter().find_map(|(place, start)| Some((*place, lower.strip_prefix(start)?)))?;
        let is_plain = !glob.contains(char::is_control) && !glob.contains(char::is_whitespace)
            || Address::typed(glob).is_ok_and(|address| address.as_str() == glob);
        Some(match is_plain && glob.len() <= MAX_BYTES && glob.contains(char::is_alphanumeric) {
            true => Ok(Self { place, glob: canonical(glob) }),
            false => Err(Invalid::new(text, "a pattern such as pattern:news-*@example.org")),
        })
    }

    /// An address is covered in its `+detail` and signed forms too.
    fn covers(&self, address: &Address) -> bool {
        let glob = WildMatch::new(&self.glob);
        let is_match = |address: &Address| glob.matches(address.as_str());
        is_match(address) || address.local_part().contains(['+', '=']) && is_match(&address.mailbox())
    }

    pub fn matches(&self, claim: &Claim) -> bool {
        let [sender, author] = claim.addresses;
        let is_covered = |address: Option<&Address>| address.is_some_and(|address| self.covers(address));
        let has_one_owner = || {
            let domains = sender.and_then(Address::domain).zip(author.and_then(Address::domain));
            domains.is_some_and(|(sender, author)| sender.registered() == author.registered())
        };
        match self.place {
            Place::Either => is_covered(sender) || is_covered(author),
            Place::Envelope => is_covered(sender),
            Place::Author => is_covered(author),
            Place::Recipient => false,
            Place::Newsletter => is_covered(sender) && (claim.is_at_rcpt || has_one_owner()),
        }
    }

    pub fn matches_recipient(&self, recipient: &Address) -> bool {
        self.is_for_recipients() && self.covers(recipient)
    }

    pub fn is_for_recipients(&self) -> bool {
        self.place == Place::Recipient
    }

    /// The stretches between its wildcards. An address that it covers has each, in some form of the address.
    pub fn literals(&self) -> impl Iterator<Item = &str> {
        self.glob.split(['*', '?'])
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
            let pattern = SenderPattern { place: Place::Either, glob: format!("{}@x", glob.escape_ascii()) };
            let Ok(address) = format!("{}@x", text.escape_ascii()).parse::<Address>() else { continue };
            let expected = by_definition(pattern.glob.as_bytes(), address.as_str().as_bytes());
            assert_eq!(pattern.covers(&address), expected, "{pattern} {address}");
        }
    }
}
