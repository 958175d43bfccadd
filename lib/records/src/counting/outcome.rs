//! The `outcomes` topic: all that bears on the counts of quality. It is keyed by message id, and names nobody.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Binary, Day, Domain, MailboxHash, MessageId, Record, Statement, Verdict};

/// What became of one recipient's copy.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Fate {
    Delivered,
    /// Delivered as spam.
    Marked,
    Held,
    Refused,
    Discarded,
    /// The mail server was told to try again.
    Deferred,
    /// By a person, from the quarantine.
    Released,
    /// By a person, while it was held.
    Deleted,
}

impl Fate {
    pub fn name(self) -> &'static str {
        ["delivered", "marked", "held", "refused", "discarded", "deferred", "released", "deleted"][self as usize]
    }

    /// Whether it was kept out of the inbox as unwanted.
    pub fn is_stop(self) -> bool {
        matches!(self, Self::Marked | Self::Held | Self::Refused | Self::Discarded)
    }

    /// What is taken to have happened, unless a listener says otherwise.
    pub fn presumed(verdict: Verdict) -> Self {
        if verdict.is_bad() { Self::Marked } else { Self::Delivered }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct JudgedCopy {
    pub recipient: MailboxHash,
    pub domain: Domain,
    pub verdict: Verdict,
}

/// Any can come twice, and in any order.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Outcome {
    /// Only incoming mail has one.
    Judged {
        day: Day,
        /// When its verdict was written, which is the same each time that this is made of it.
        written: Timestamp,
        copies: Vec<JudgedCopy>,
        is_refused_unread: bool,
    },
    /// By a listener.
    Settled(Vec<(MailboxHash, Fate)>),
    /// It has left the quarantine: released, or delivered at the end of a short hold.
    LetOut(MailboxHash, Fate),
    Reported(MailboxHash, Timestamp, Statement),
}

impl Binary for Outcome {
    const KIND: &'static str = "an outcome";
}

impl Outcome {
    pub fn to_record(&self, id: &MessageId) -> Record {
        Record::new(id.as_str(), self.encode())
    }
}
