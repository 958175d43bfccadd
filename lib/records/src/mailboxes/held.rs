//! The `quarantine`, `held` and `audit` topics: mail that is kept in place of being delivered, and who has seen it.

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Address, Binary, Cause, DecodeError, Envelope, MessageId, Reason, Record, Screening, Upgrade, Verdict};

const PIECE_BYTES: usize = 800_000;

/// One recipient's copy, on `quarantine`. The message is on `held` once for them all, in pieces.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Held {
    pub id: MessageId,
    pub time: Timestamp,
    pub recipient: Address,
    /// The sender and the recipient as the mail server spelt them, without angle brackets.
    pub paths: [Vec<u8>; 2],
    /// It names no other recipient.
    pub envelope: Envelope,
    pub verdict: Verdict,
    pub score: f64,
    pub cause: Cause,
    pub from: String,
    pub subject: String,
    pub bytes: u64,
    /// When a short hold ends.
    pub until: Option<Timestamp>,
    /// The fields that go before it if it is delivered then, or if it is released after the next hop refused it.
    pub marks: Vec<u8>,
    /// What its door found, which still counts then.
    pub screening: Screening,
    /// What its sender can pass it with.
    pub challenge: Option<String>,
    /// The ESMTP parameters that came with each of the paths, such as `NOTIFY=NEVER`.
    pub parameters: [Vec<Vec<u8>>; 2],
    /// When someone deleted it. It stays for a while, so that they can undo that.
    pub deleted: Option<Timestamp>,
}

impl Binary for Held {
    const KIND: &'static str = "a held message's";
    const EARLIER: &'static [Upgrade<Self>] = &[Self::without_parameters];
}

impl Held {
    /// Version 1 ends before them. Two empty lists are two lengths of zero, and no deletion is one more zero.
    fn without_parameters(body: &[u8]) -> Result<Self, DecodeError> {
        Self::upgraded_from::<Self>(&[body, &[0; 2 * size_of::<u64>() + 1]].concat())
    }

    pub fn new(id: MessageId, time: Timestamp, recipient: Address) -> Self {
        let paths = [Vec::new(), recipient.as_str().into()];
        let envelope = Envelope { recipients: vec![recipient.clone()], ..Envelope::default() };
        Self {
            id,
            time,
            recipient,
            paths,
            envelope,
            verdict: Verdict::Spam,
            score: 1.0,
            cause: Cause::Content,
            from: Default::default(),
            subject: Default::default(),
            bytes: 0,
            until: Default::default(),
            marks: Default::default(),
            screening: Default::default(),
            challenge: Default::default(),
            parameters: Default::default(),
            deleted: None,
        }
    }

    /// The name of a finding which says that its recipient was given a notice in its place.
    pub const REPLACED: &str = "replaced";

    pub fn is_undeliverable(&self) -> bool {
        matches!(self.cause, Cause::Undeliverable(_))
    }

    pub fn has_blocked_type(&self) -> bool {
        matches!(self.cause, Cause::BlockedType(_))
    }

    fn has_finding(&self, name: &str) -> bool {
        self.screening.findings.iter().any(|finding| finding.name == name)
    }

    /// See [`Reason::LOCAL`].
    pub fn is_local(&self) -> bool {
        self.has_finding(Reason::LOCAL)
    }

    pub fn is_from_outside(&self) -> bool {
        self.envelope.auth_user.is_none() && !self.is_local()
    }

    /// The login and the envelope sender, if it was written at the site.
    pub fn own_senders(&self) -> impl Iterator<Item = Address> {
        let login = self.envelope.auth_user.as_deref().and_then(|login| Address::qualified(login).ok());
        login.into_iter().chain(self.envelope.mail_from.clone()).filter(|_| !self.is_from_outside())
    }

    /// What a search of the quarantine looks in, in lower case.
    pub fn searched_text(&self) -> String {
        let Self { id, recipient, from, subject, cause, .. } = self;
        let sender = self.envelope.mail_from.as_ref().map_or("", Address::as_str);
        let alias = str::from_utf8(&self.paths[1]).ok().filter(|path| !path.eq_ignore_ascii_case(recipient.as_str()));
        let alias = alias.unwrap_or_default();
        format!("{id} {recipient} {alias} {sender} {from} {subject} {cause}").to_lowercase()
    }

    /// Whether somebody may have to be written to about it.
    pub fn needs_notice(&self) -> bool {
        let is_own = !self.is_from_outside() && self.until.is_none();
        self.is_undeliverable() || (self.has_blocked_type() || is_own) && !self.has_finding(Self::REPLACED)
    }

    /// An id has no space in it.
    pub fn key(&self) -> String {
        format!("{} {}", self.id, self.recipient)
    }

    pub fn to_record(&self) -> Record {
        Record::new(self.key(), self.encode())
    }

    /// What starts the keys of a message's copies, and of its pieces.
    pub fn prefix(id: &MessageId) -> String {
        format!("{id} ")
    }

    fn numbered_keys(id: &MessageId) -> impl Iterator<Item = String> {
        (0..).map(|number| format!("{}{number:04}", Self::prefix(id)))
    }

    pub fn pieces(id: &MessageId, raw: &Bytes) -> Vec<Record> {
        raw.chunks(PIECE_BYTES)
            .zip(Self::numbered_keys(id))
            .map(|(piece, key)| Record::new(key, raw.slice_ref(piece)))
            .collect()
    }

    pub fn piece_keys(&self) -> impl Iterator<Item = String> {
        Self::numbered_keys(&self.id).take((self.bytes as usize).div_ceil(PIECE_BYTES))
    }
}

/// Something that was done to another's mail.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Audit {
    pub time: Timestamp,
    pub actor: String,
    pub action: String,
    pub id: MessageId,
    pub recipient: Address,
}

impl Binary for Audit {
    const KIND: &'static str = "an audit";
}
