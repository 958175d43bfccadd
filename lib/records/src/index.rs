//! How records are found by what is in them, and which console worker has each.
//!
//! A store that keeps a topic also keeps a *posting* for each [`Term`] of each record. Postings are worked out from the record
//! alone and never travel on a topic, so a new kind of search needs only a new layout of the store.
//!
//! The topics that grow with the mail are divided into *shards*, and each console worker has some of them. Whatever is about
//! one recipient's copy is in the shard of that recipient's mailbox.

mod upgrade;

use std::collections::BTreeSet;

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

pub(crate) use self::upgrade::is_of_a_deletion;
pub use self::upgrade::{check_earlier_record, upgraded};
use crate::trail::Entry;
use crate::{Address, Binary, Doubt, Held, Listed, MailboxHash, Scope, Sender, Step, Topic, TrackedCopy, TrackedGroup};

/// What starts every posting's key. No UTF-8 has it.
pub const POSTING_MARK: u8 = 0xff;
/// Of a held copy. Any others are found only while the copy is among the latest.
const MAX_WORDS: usize = 40;
/// The rank of a pattern among [`Term::Inexact`]. It is past every network's.
pub const PATTERN_RANK: u64 = 1000;

/// Something that records can be found by. Those about mail are ranked newest first.
#[derive(Clone, Copy)]
pub enum Term<'a> {
    Held(&'a Scope),
    /// By the time of the deletion.
    Deleted(&'a Scope),
    /// In lower case, as [`words`] gives it.
    Word(&'a str),
    /// A short hold, by when it ends.
    Due,
    NeedsNotice,
    Undeliverable,
    InDoubt,
    Received(MailboxHash),
    /// A sender, an author, a login, an alias, a queue id or a Message-ID. Letter case does not matter.
    Name(&'a str),
    /// A list's networks, by the length of their prefix, and then its patterns.
    Inexact(&'a Scope),
    /// A list's entries, by when they expire.
    Expiring,
    /// A tracker's groups, by one of their fingerprint's [bands](crate::Fingerprint::bands).
    Band(u32),
    /// A tracker's copies, by a recipient who was given them.
    Passed(MailboxHash),
}

/// What starts the keys of one term's postings: the mark, the kind of term, and a hash.
pub type TermKey = [u8; 10];

impl Term<'_> {
    /// The kind of [`Term::Held`] for one mailbox, so that all who have mail held can be gone through.
    pub const HELD_FOR_A_USER: [u8; 2] = [POSTING_MARK, b'u'];

    pub fn key(self) -> TermKey {
        let hashed = |text: &dyn ToString| xxh3_64(text.to_string().as_bytes());
        let (kind, hash) = match self {
            Self::Held(Scope::User(user)) => (Self::HELD_FOR_A_USER[1], hashed(user)),
            Self::Held(scope) => (b'h', hashed(scope)),
            Self::Deleted(scope) => (b'd', hashed(scope)),
            Self::Word(word) => (b'w', xxh3_64(word.as_bytes())),
            Self::Due => (b'q', 0),
            Self::NeedsNotice => (b'q', 1),
            Self::Undeliverable => (b'q', 2),
            Self::InDoubt => (b'q', 3),
            Self::Received(mailbox) => (b'r', mailbox.0),
            Self::Name(name) => (b'n', hashed(&name.to_lowercase())),
            Self::Inexact(scope) => (b'i', hashed(scope)),
            Self::Expiring => (b'e', 0),
            Self::Band(band) => (b'b', band.into()),
            Self::Passed(mailbox) => (b'p', mailbox.0),
        };
        let mut key = [POSTING_MARK, kind, 0, 0, 0, 0, 0, 0, 0, 0];
        key[2..].copy_from_slice(&hash.to_be_bytes());
        key
    }

    fn posting(self, rank: u64, key: &[u8]) -> Vec<u8> {
        [&self.key()[..], &rank.to_be_bytes(), key].concat()
    }
}

/// A record's place among those that have a term. It can outlive the record, or the term, so whoever follows one must check.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Posting {
    pub rank: u64,
    pub key: Bytes,
}

impl Posting {
    pub fn newest_first(time: Timestamp) -> u64 {
        !Self::oldest_first(time)
    }

    pub fn oldest_first(time: Timestamp) -> u64 {
        time.as_microsecond().max(0).cast_unsigned()
    }

    /// The place before all that have this rank.
    pub fn at(rank: u64) -> Self {
        Self { rank, key: Bytes::new() }
    }

    /// The place just after this one.
    pub fn successor(&self) -> Self {
        Self { rank: self.rank, key: [&self.key[..], &[0]].concat().into() }
    }

    /// Its key in a store.
    pub fn under(&self, term: Term) -> Vec<u8> {
        term.posting(self.rank, &self.key)
    }

    pub fn parse(stored_key: &Bytes) -> Option<Self> {
        let start = size_of::<TermKey>();
        let rank = u64::from_be_bytes(*stored_key.get(start..)?.first_chunk()?);
        Some(Self { rank, key: stored_key.slice(start + size_of::<u64>()..) })
    }
}

/// The runs of letters and digits in lower-case text.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|character: char| !character.is_alphanumeric()).filter(|word| word.len() > 1)
}

type Add<'a> = &'a mut dyn FnMut(Term, u64);

fn add_name(name: &Address, rank: u64, add: Add) {
    add(Term::Name(name.mailbox().as_str()), rank);
}

fn of_held(held: &Held, add: Add) {
    let rank = Posting::newest_first(held.time);
    held.own_senders().for_each(|sender| add_name(&sender, rank, add));
    let scopes = Scope::of(Some(&held.recipient));
    if let Some(time) = held.deleted {
        return scopes.for_each(|scope| add(Term::Deleted(&scope), Posting::newest_first(time)));
    }
    scopes.for_each(|scope| add(Term::Held(&scope), rank));
    let text = held.searched_text();
    BTreeSet::from_iter(words(&text).take(MAX_WORDS)).into_iter().for_each(|word| add(Term::Word(word), rank));
    if let Some(until) = held.until {
        add(Term::Due, Posting::oldest_first(until));
    }
    if held.needs_notice() {
        add(Term::NeedsNotice, rank);
    }
    if held.is_undeliverable() {
        add(Term::Undeliverable, rank);
    } else if Doubt::arises(held.verdict, held.score) {
        add(Term::InDoubt, rank);
    }
}

fn of_trail(entry: &Entry, add: Add) {
    match entry {
        Entry::Verdict(judgement) => {
            let rank = Posting::newest_first(judgement.time);
            if let Some(own) = judgement.recipients.first() {
                add(Term::Received(own.address.mailbox_hash()), rank);
            }
            judgement.sender.iter().for_each(|sender| add_name(sender, rank, add));
        }
        Entry::Arrival(arrival) => {
            let rank = Posting::newest_first(arrival.time);
            arrival.author.iter().chain(&arrival.login).for_each(|name| add_name(name, rank, add));
            arrival.queue_id.iter().chain(&arrival.message_id).for_each(|id| add(Term::Name(id), rank));
        }
        Entry::Alias(alias, time) => add_name(alias, Posting::newest_first(*time), add),
        Entry::Handling(handling) => {
            if let Some(id) = handling.next_queue_id() {
                add(Term::Name(id), Posting::newest_first(handling.time));
            }
        }
        _ => {}
    }
}

fn of_listed(listed: &Listed, add: Add) {
    match &listed.sender {
        Sender::Network(network) => add(Term::Inexact(&listed.scope), network.prefix_len().into()),
        Sender::Pattern(_) => add(Term::Inexact(&listed.scope), PATTERN_RANK),
        Sender::Address(_) | Sender::Domain(_) => {}
    }
    if let Some(time) = listed.expires {
        add(Term::Expiring, Posting::oldest_first(time));
    }
}

/// A step's own keys are stored after a slash.
fn of_tracked(key: &[u8], value: &[u8], add: Add) -> Option<()> {
    let key = key.strip_prefix(b"/")?;
    if key.starts_with(TrackedGroup::PREFIX) {
        let fingerprint = TrackedGroup::decode(value).ok()?.campaign.fingerprint;
        fingerprint.lasting_bands().for_each(|band| add(Term::Band(band), 0));
    } else if key.starts_with(TrackedCopy::PREFIX) {
        TrackedCopy::decode(value).ok()?.passed.iter().for_each(|user| add(Term::Passed(user.mailbox_hash()), 0));
    }
    Some(())
}

/// The keys of a record's postings. A value that cannot be read has none.
pub fn postings(topic: Topic, key: &[u8], value: &[u8]) -> Vec<Vec<u8>> {
    let mut all = Vec::new();
    let add = &mut |term: Term, rank| all.push(term.posting(rank, key));
    match topic {
        Topic::Quarantine => Held::decode(value).ok().map(|held| of_held(&held, add)),
        Topic::Trail => Entry::decode(value).ok().map(|entry| of_trail(&entry, add)),
        Topic::Lists => Listed::decode(value).ok().map(|listed| of_listed(&listed, add)),
        Topic::State(Step::Track) => of_tracked(key, value, add),
        _ => None,
    };
    all
}

impl Topic {
    /// The mailbox whose shard a key belongs in. Any other key goes by its own hash.
    pub fn mailbox_in(self, key: &[u8]) -> Option<MailboxHash> {
        match self {
            Self::Quarantine => Some(Address::stored(str::from_utf8(key).ok()?.split_once(' ')?.1).mailbox_hash()),
            Self::Trail | Self::Subjects => {
                let (start, hash) = str::from_utf8(key).ok()?.rsplit_once(' ')?;
                MailboxHash::parse(hash).filter(|_| !start.starts_with(' '))
            }
            // A question's key is the number of its shard, which stands for itself.
            Self::Questions => str::from_utf8(key).ok()?.parse().ok().map(MailboxHash),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trail::Key;

    #[test]
    fn all_that_is_about_a_copy_is_in_its_mailbox_s_shard() {
        let id = "0123456789abcdef".parse().unwrap();
        for recipient in ["ann+shop@example.org", "\"a b\"@example.org", "postmaster"] {
            let recipient: Address = recipient.parse().unwrap();
            let mailbox = recipient.mailbox_hash();
            let held = Held::new(Clone::clone(&id), Timestamp::UNIX_EPOCH, recipient);
            assert_eq!(Topic::Quarantine.mailbox_in(held.key().as_bytes()), Some(mailbox));
            assert_eq!(Topic::Subjects.mailbox_in(crate::trail::Titles::key(&id, mailbox).as_bytes()), Some(mailbox));
            for key in Key::of_copy(&id, mailbox) {
                assert_eq!(Topic::Trail.mailbox_in(key.to_string().as_bytes()), Some(mailbox));
            }
        }
        for key in [Key::Copy(crate::CampaignId(1), &id), Key::Voters(crate::CampaignId(1))] {
            assert_eq!(Topic::Trail.mailbox_in(key.to_string().as_bytes()), None);
        }
    }

    #[test]
    fn a_posting_keeps_its_bytes() {
        let posting = Posting { rank: 2, key: "k".into() };
        let stored = Bytes::from(posting.under(Term::Band(1)));
        assert_eq!(stored, b"\xffb\0\0\0\0\0\0\0\x01\0\0\0\0\0\0\0\x02k"[..]);
        assert_eq!(Posting::parse(&stored), Some(posting));
    }
}
