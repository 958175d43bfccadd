//! The `trail` and `subjects` topics: how to find a recent message, and what became of it.
//!
//! A key of `trail` about one message starts with its id and a space. The others start with a space, as no id does.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{
    Address, Binary, CampaignId, Fate, Fingerprint, Label, MessageId, Outcome, Record, Statement, Teacher, Topic,
    newest_first,
};

/// The `[trace]` section.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub enabled: bool,
    pub subjects: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self { enabled: true, subjects: false }
    }
}

/// What a verdict does not say of a message.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Arrival {
    /// The address in `From`.
    pub author: Option<Address>,
    pub helo: Option<String>,
    pub queue_id: Option<String>,
    /// Without its angle brackets.
    pub message_id: Option<String>,
}

/// One thing that was done with a recipient's copy.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Handling {
    pub time: Timestamp,
    pub fate: Fate,
    /// A listener's name, or `quarantine`.
    pub place: String,
    /// The next hop's, or ours if we refused it.
    pub reply: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Voter {
    pub teacher: Teacher,
    pub label: Label,
    pub standing: String,
    pub weight: f32,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Entry {
    /// Its key ends with the id that it points to.
    Pointer,
    Arrival(Arrival),
    Handling(Handling),
    Said(Statement),
    /// The filter is in [doubt](crate::Doubt::arises) about the message, for some recipient.
    Doubt(Box<Fingerprint>),
    Voters(Vec<Voter>),
}

impl Binary for Entry {
    const KIND: &'static str = "a trail";
}

/// Where an entry is kept.
#[derive(Clone, Copy)]
pub enum Key<'a> {
    Arrival(&'a MessageId),
    /// What a listener did with this recipient's copy.
    Settled(&'a MessageId, &'a Address),
    /// How that copy left the quarantine.
    LetOut(&'a MessageId, &'a Address),
    Said(&'a MessageId, &'a Address),
    Doubt(&'a MessageId),
    /// A message that can be found by this address or id.
    Found(&'a str, Timestamp, &'a MessageId),
    /// A message in one of the trackers' groups.
    Copy(CampaignId, &'a MessageId),
    Voters(CampaignId),
}

impl std::fmt::Display for Key<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Arrival(id) => write!(f, "{id} arrival"),
            Self::Settled(id, recipient) => write!(f, "{id} settled {}", recipient.mailbox_hash()),
            Self::LetOut(id, recipient) => write!(f, "{id} out {}", recipient.mailbox_hash()),
            Self::Said(id, recipient) => write!(f, "{id} said {}", recipient.mailbox_hash()),
            Self::Doubt(id) => write!(f, "{id} doubt"),
            Self::Found(term, time, id) => write!(f, "{}{} {id}", Self::found_by(term), newest_first(*time)),
            Self::Copy(group, id) => write!(f, "{}{id}", Self::copies_in(*group)),
            Self::Voters(campaign) => write!(f, " voters {campaign}"),
        }
    }
}

impl Key<'_> {
    /// What starts the keys of a term. Letter case does not matter.
    pub fn found_by(term: &str) -> String {
        format!(" {:016x}", xxhash_rust::xxh3::xxh3_64(term.to_lowercase().as_bytes()))
    }

    pub fn copies_in(group: CampaignId) -> String {
        format!(" copy {group} ")
    }

    /// The id in a pointer's key.
    pub fn target(key: &[u8]) -> Option<MessageId> {
        str::from_utf8(key).ok()?.rsplit(' ').next()?.parse().ok()
    }

    pub fn with(self, entry: &Entry) -> Record {
        Record::new(self.to_string(), entry.encode())
    }

    pub fn removal(self) -> Record {
        Record::new(self.to_string(), "")
    }
}

impl Arrival {
    /// With a pointer for each thing that it can be found by.
    pub fn into_records(self, id: &MessageId, time: Timestamp, sender: Option<&Address>) -> Vec<Record> {
        let mut senders = Vec::from_iter(sender.into_iter().chain(&self.author).map(Address::mailbox));
        senders.dedup();
        let terms =
            senders.iter().map(Address::as_str).chain(self.queue_id.as_deref()).chain(self.message_id.as_deref());
        let mut records = Vec::from_iter(terms.map(|term| Key::Found(term, time, id).with(&Entry::Pointer)));
        records.push(Key::Arrival(id).with(&Entry::Arrival(self)));
        records
    }
}

impl Handling {
    /// The id that the next hop gave it, as Postfix, Exim, Sendmail and OpenSMTPD word that.
    pub fn next_queue_id(&self) -> Option<&str> {
        let words = Vec::from_iter(self.reply.as_deref().filter(|reply| reply.starts_with('2'))?.split_whitespace());
        match words[..] {
            [.., "queued", "as", id] | [.., id, "Message", "accepted", "for", "delivery"] => Some(id),
            _ => words.last()?.strip_prefix("id="),
        }
    }

    /// `key` is the copy's.
    pub fn into_records(self, id: &MessageId, key: Key) -> Vec<Record> {
        let pointer = self.next_queue_id().map(|term| Key::Found(term, self.time, id).with(&Entry::Pointer));
        pointer.into_iter().chain([key.with(&Entry::Handling(self))]).collect()
    }
}

/// What a recipient's report leaves for the counts of quality, and for the console.
pub fn of_report(id: &MessageId, user: &Address, time: Timestamp, statement: Statement) -> [(Topic, Record); 2] {
    [
        (Topic::Outcomes, Outcome::Reported(user.mailbox_hash(), time, statement).to_record(id)),
        (Topic::Trail, Key::Said(id, user).with(&Entry::Said(statement))),
    ]
}

/// A value of `subjects`, which is keyed by the message's id.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Titles {
    /// The name in `From`.
    pub name: String,
    pub subject: String,
}

impl Binary for Titles {
    const KIND: &'static str = "a subject";
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_next_hop_s_queue_id_is_found_in_each_server_s_reply() {
        for (reply, expected) in [
            ("250 2.0.0 Ok: queued as 4Fx9Qk", Some("4Fx9Qk")),
            ("250 OK id=1tQ2bX-000Ab-1c", Some("1tQ2bX-000Ab-1c")),
            ("250 2.0.0 4BK8x Message accepted for delivery", Some("4BK8x")),
            ("250 OK", None),
            ("451 not queued as yet", None),
        ] {
            let handling = Handling {
                time: Timestamp::UNIX_EPOCH,
                fate: Fate::Delivered,
                place: "".into(),
                reply: Some(reply.into()),
            };
            assert_eq!(handling.next_queue_id(), expected);
        }
    }
}
