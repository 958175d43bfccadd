//! The `trail` and `subjects` topics: how to find a recent message, and what became of it.
//!
//! All that is known of a message is kept once for each mailbox that it was for, under its id and that mailbox's hash.

use std::collections::BTreeSet;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{
    Address, Binary, CampaignId, Fate, Fingerprint, Judgement, Label, MailboxHash, MessageId, Outcome, Record,
    Statement, Teacher, Topic,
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
    pub time: Timestamp,
    /// The address in `From`.
    pub author: Option<Address>,
    pub helo: Option<String>,
    pub queue_id: Option<String>,
    /// Without its angle brackets.
    pub message_id: Option<String>,
    /// The name that its sender signed in with.
    pub login: Option<Address>,
    /// The first few domains that it links to, hashed as in an [`Origin`](crate::Origin).
    pub linked_domains: Vec<u32>,
    /// Its attachments, as in a [`Fingerprint`].
    pub files: Vec<u64>,
}

/// As format 2 kept it, once for all recipients.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct EarlierArrival {
    pub author: Option<Address>,
    pub helo: Option<String>,
    pub queue_id: Option<String>,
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
    EarlierArrival(EarlierArrival),
    Handling(Handling),
    Said(Statement),
    /// The filter is in [doubt](crate::Doubt::arises) about the message.
    Doubt(Box<Fingerprint>),
    Voters(Vec<Voter>),
    Arrival(Arrival),
    /// It has only one mailbox's recipients.
    Verdict(Judgement),
    /// All who must be told that the copy is held have been.
    Told,
    /// The address that the copy was sent to at this time, which leads to the mailbox.
    Alias(Address, Timestamp),
}

impl Binary for Entry {
    const KIND: &'static str = "a trail";
}

/// Where an entry is kept.
#[derive(Clone, Copy)]
pub enum Key<'a> {
    Verdict(&'a MessageId, MailboxHash),
    Arrival(&'a MessageId, MailboxHash),
    /// What a listener did with this mailbox's copy.
    Settled(&'a MessageId, MailboxHash),
    /// How that copy left the quarantine.
    LetOut(&'a MessageId, MailboxHash),
    Said(&'a MessageId, MailboxHash),
    Doubt(&'a MessageId, MailboxHash),
    Told(&'a MessageId, MailboxHash),
    Alias(&'a MessageId, MailboxHash),
    /// A message in one of the trackers' groups.
    Copy(CampaignId, &'a MessageId),
    Voters(CampaignId),
}

impl std::fmt::Display for Key<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Verdict(id, mailbox) => write!(f, "{}{mailbox}", Self::verdicts_of(id)),
            Self::Arrival(id, mailbox) => write!(f, "{}{mailbox}", Self::arrivals_of(id)),
            Self::Settled(id, mailbox) => write!(f, "{id} settled {mailbox}"),
            Self::LetOut(id, mailbox) => write!(f, "{id} out {mailbox}"),
            Self::Said(id, mailbox) => write!(f, "{id} said {mailbox}"),
            Self::Doubt(id, mailbox) => write!(f, "{}{mailbox}", Self::doubts_of(id)),
            Self::Alias(id, mailbox) => write!(f, "{id} alias {mailbox}"),
            Self::Told(id, mailbox) => write!(f, "{id} told {mailbox}"),
            Self::Copy(group, id) => write!(f, "{}{id}", Self::copies_in(*group)),
            Self::Voters(campaign) => write!(f, " voters {campaign}"),
        }
    }
}

impl<'a> Key<'a> {
    /// The keys of campaigns start with a space, and so come before this.
    pub const FIRST_OF_A_MESSAGE: &'static str = "!";

    /// Every key that one mailbox's copy can have.
    pub fn of_copy(id: &'a MessageId, mailbox: MailboxHash) -> [Self; 8] {
        [Self::Verdict, Self::Arrival, Self::Settled, Self::LetOut, Self::Said, Self::Doubt, Self::Told, Self::Alias]
            .map(|kind| kind(id, mailbox))
    }

    /// The message and the mailbox that a key is about.
    pub fn copy_in(key: &[u8]) -> Option<(MessageId, MailboxHash)> {
        Some((str::from_utf8(key).ok()?.split(' ').next()?.parse().ok()?, Topic::Trail.mailbox_in(key)?))
    }

    pub(crate) fn is_of_a_campaign(key: &[u8]) -> bool {
        key.starts_with(b" copy ") || key.starts_with(b" voters ")
    }

    pub fn verdicts_of(id: &MessageId) -> String {
        format!("{id} verdict ")
    }

    pub fn arrivals_of(id: &MessageId) -> String {
        format!("{id} arrival ")
    }

    pub fn doubts_of(id: &MessageId) -> String {
        format!("{id} doubt ")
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

/// Each once.
pub fn mailboxes<'a>(recipients: impl IntoIterator<Item = &'a Address>) -> BTreeSet<MailboxHash> {
    recipients.into_iter().map(Address::mailbox_hash).collect()
}

/// Each mailbox's part of a verdict.
pub fn of_verdict(judgement: &Judgement) -> impl Iterator<Item = Record> {
    let mut by_mailbox = std::collections::BTreeMap::<_, Vec<_>>::new();
    for own in &judgement.recipients {
        by_mailbox.entry(own.address.mailbox_hash()).or_default().push(own.clone());
    }
    by_mailbox.into_iter().map(|(mailbox, recipients)| {
        let Judgement { id, reasons, sender, .. } = judgement;
        let part =
            Judgement { id: id.clone(), reasons: reasons.clone(), sender: sender.clone(), recipients, ..*judgement };
        Key::Verdict(id, mailbox).with(&Entry::Verdict(part))
    })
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
}

/// What a recipient's report leaves for the counts of quality, and for the console.
pub fn of_report(id: &MessageId, user: &Address, time: Timestamp, statement: Statement) -> [(Topic, Record); 2] {
    [
        (Topic::Outcomes, Outcome::Reported(user.mailbox_hash(), time, statement).to_record(id)),
        (Topic::Trail, Key::Said(id, user.mailbox_hash()).with(&Entry::Said(statement))),
    ]
}

/// A value of `subjects`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Titles {
    /// The name in `From`.
    pub name: String,
    pub subject: String,
}

impl Titles {
    pub fn key(id: &MessageId, mailbox: MailboxHash) -> String {
        format!("{id} {mailbox}")
    }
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
