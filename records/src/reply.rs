//! The `replies` topic: answers for a sender that is waiting.

use serde::{Deserialize, Serialize};

use crate::{Binary, Judgement};

/// What a lesson did.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Receipt {
    Learnt,
    AlreadyKnown,
    /// It had been learnt with the other label.
    Moved,
    Forgotten,
    NothingToForget,
    /// The model gets it right, and is set to learn only from errors.
    NotNeeded,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Reply {
    Judged(Judgement),
    Taught(Receipt),
    /// It will not be done, for this cause.
    Refused(String),
    /// It cannot be done now, for this cause. A worker goes on trying.
    Delayed(String),
}

impl Binary for Reply {
    const KIND: &'static str = "a reply";
}
