//! The `stats.quality` topic: what was done with a domain's mail, and how often people put that right.

use std::ops::{AddAssign, SubAssign};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Binary, Day, Domain, Json, Version};

/// Each counts a message once for each mailbox.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Quality {
    /// Refused with a permanent error, at RCPT or after the message.
    pub refused: u64,
    /// Put in quarantine, also for a short hold or a challenge.
    pub held: u64,
    /// Judged unsure. These are among the `ok` of `stats.daily`.
    pub unsure: u64,
    /// Delivered unmarked, and then reported as spam.
    pub missed_spam: u64,
    /// Marked, held, refused or discarded, and then reported as ham or released.
    pub stopped_ham: u64,
}

impl Quality {
    pub const NAMES: [&str; 5] = ["refused", "held", "unsure", "missed_spam", "stopped_ham"];

    /// In the order of [`Self::NAMES`].
    pub fn figures(self) -> [u64; 5] {
        [self.refused, self.held, self.unsure, self.missed_spam, self.stopped_ham]
    }

    fn combine(self, other: Self, with: fn(u64, u64) -> u64) -> Self {
        let [own, other] = [self, other].map(Self::figures);
        let [refused, held, unsure, missed_spam, stopped_ham] = std::array::from_fn(|at| with(own[at], other[at]));
        Self { refused, held, unsure, missed_spam, stopped_ham }
    }

    /// How far each figure is above the other's.
    pub fn beyond(self, other: Self) -> Self {
        self.combine(other, u64::saturating_sub)
    }
}

impl AddAssign for Quality {
    fn add_assign(&mut self, other: Self) {
        *self = self.combine(other, u64::saturating_add);
    }
}

impl SubAssign for Quality {
    fn sub_assign(&mut self, other: Self) {
        *self = self.beyond(other);
    }
}

/// A report can be taken back. What that takes off is summed apart, so that a running tally never falls.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct QualityChange {
    pub added: Quality,
    pub withdrawn: Quality,
}

impl Binary for QualityChange {
    const KIND: &'static str = "a total of quality";
}

impl QualityChange {
    pub fn between(old: Quality, new: Quality) -> Self {
        Self { added: new.beyond(old), withdrawn: old.beyond(new) }
    }

    pub fn net(self) -> Quality {
        self.added.beyond(self.withdrawn)
    }
}

impl AddAssign for QualityChange {
    fn add_assign(&mut self, other: Self) {
        self.added += other.added;
        self.withdrawn += other.withdrawn;
    }
}

/// A recipient domain's running totals for the mail that arrived on one day. They go on changing while people report and
/// release that mail. It replaces earlier records with the same key.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct DailyQuality {
    pub version: Version,
    pub domain: Domain,
    pub day: Day,
    #[serde(flatten)]
    pub quality: Quality,
}

impl Json for DailyQuality {
    const KIND: &'static str = "a count of quality";
}
