//! The `feedback` and `users` topics.

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Address, Binary, Json, MessageId, Record, Sample, Statement, Version};

/// A user's report about a message that Siftline has seen.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Feedback {
    #[serde(default)]
    pub version: Version,
    /// The `id` of the message's verdict.
    pub id: MessageId,
    /// Who reports it: one of its recipients.
    pub user: Address,
    pub label: Statement,
}

impl Feedback {
    /// Whether a value of the topic is one of these, and not a whole message.
    pub fn is_json(value: &[u8]) -> bool {
        value.strip_prefix("\u{feff}".as_bytes()).unwrap_or(value).trim_ascii_start().starts_with(b"{")
    }
}

impl Json for Feedback {
    const KIND: &'static str = "a feedback";
}

/// A value of `users`, which is keyed by the user's mailbox.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum UserEvent {
    Report {
        time: Timestamp,
        statement: Statement,
        sample: Box<Sample>,
    },
    /// The user sent a message with this hash of its `Message-ID`.
    Sent(u64),
    /// The user was sent a reply to such a message.
    Answered(u64, Box<Sample>),
    Erase,
    /// The user sent a message, whose addresses and `Message-ID` are hashed as in an [`Origin`](crate::Origin).
    Wrote {
        to: Vec<u64>,
        id: Option<u32>,
    },
}

impl Binary for UserEvent {
    const KIND: &'static str = "a user's";
    const EARLIER: &'static [crate::Upgrade<Self>] = &[Self::upgraded_from::<Self>];
}

impl UserEvent {
    pub fn to_record(&self, user: &Address) -> Record {
        Record::new(user.mailbox().as_str(), self.encode())
    }
}
