//! The `replies` topic: answers for a sender that is waiting.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Binary, Judgement, Scored};

/// What a lesson did.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Receipt {
    Learnt,
    AlreadyKnown,
    /// It had been learnt with the other label.
    Moved,
    Forgotten,
    NothingToForget,
    /// The model gets it right, and is set to learn only from errors.
    NotNeeded,
    /// It taught the user's own model, and the shared one is not convinced.
    Personal,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Reply {
    Judged(Judgement),
    Taught(Receipt),
    /// It will not be done, for this cause.
    Refused(String),
    /// It cannot be done now, for this cause. A worker goes on trying.
    Delayed(String),
    /// An order was carried out, on this many lessons or campaigns.
    Done(u64),
    /// The message is not clearly ham. Its door is to look its links up, and send it to `features`.
    LookUp(Box<Scored>),
    /// One of so many parts of a console worker's answer to a question.
    Part {
        number: u32,
        of: u32,
        bytes: Bytes,
    },
    /// There is no room for it, and it is dropped. Its sender must be deferred, even where a failure would pass it.
    Busy(String),
    /// It waits among the large and costly mail, so its wait says nothing of the load. The answer is still to come.
    Queued,
}

impl Reply {
    /// In records that a broker takes.
    pub fn in_parts(answer: &Bytes) -> impl Iterator<Item = Self> {
        const PART_BYTES: usize = 500_000;
        let of = answer.len().div_ceil(PART_BYTES) as u32;
        (0..).zip(answer.chunks(PART_BYTES)).map(move |(number, part)| Self::Part {
            number,
            of,
            bytes: answer.slice_ref(part),
        })
    }
}

impl Binary for Reply {
    const KIND: &'static str = "a reply";
}
