//! The `tallies`, `stats.daily` and `stats.monthly` topics.

use std::ops::AddAssign;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Binary, Day, Domain, Json, Month, Verdict, Version};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Counts {
    /// Recipients of ok and unsure mail.
    pub ok: u64,
    /// Recipients of spam.
    pub spam: u64,
    /// Recipients of infected mail.
    pub virus: u64,
}

impl Counts {
    pub fn count(&mut self, verdict: Verdict) {
        match verdict {
            Verdict::Ok | Verdict::Unsure => self.ok += 1,
            Verdict::Spam => self.spam += 1,
            Verdict::Virus => self.virus += 1,
        }
    }
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.ok = self.ok.saturating_add(other.ok);
        self.spam = self.spam.saturating_add(other.spam);
        self.virus = self.virus.saturating_add(other.virus);
    }
}

impl Binary for Counts {
    const KIND: &'static str = "a total";
}

/// What one batch of verdicts adds to a domain's day.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    pub domain: Domain,
    pub day: Day,
    pub counts: Counts,
}

impl Binary for Tally {
    const KIND: &'static str = "a tally";
}

/// A recipient domain's running total for a day. It replaces earlier records with the same key.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct DailyCounts {
    pub version: Version,
    pub domain: Domain,
    pub day: Day,
    #[serde(flatten)]
    pub counts: Counts,
}

impl Json for DailyCounts {
    const KIND: &'static str = "a daily count";
}

/// A recipient domain's running total for a month. It replaces earlier records with the same key.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct MonthlyCounts {
    pub version: Version,
    pub domain: Domain,
    pub month: Month,
    #[serde(flatten)]
    pub counts: Counts,
}

impl Json for MonthlyCounts {
    const KIND: &'static str = "a monthly count";
}
