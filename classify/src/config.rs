//! The `[classify]` and `[automatic]` sections.

use serde::{Deserialize, Serialize};
use siftline_records::{AddressSet, Verdict};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub ok_below: f64,
    pub spam_from: f64,
    /// Whether users' own models are used beside the shared one.
    pub personal: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self { ok_below: 0.2, spam_from: 0.99, personal: true }
    }
}

impl Config {
    pub fn validate(&self) -> Result<(), String> {
        match 0.0 <= self.ok_below && self.ok_below <= self.spam_from && self.spam_from <= 1.0 {
            true => Ok(()),
            false => Err("classify.ok_below and classify.spam_from must be from 0 to 1, in that order".into()),
        }
    }

    pub(crate) fn verdict(&self, score: f64) -> Verdict {
        match score {
            _ if score >= self.spam_from => Verdict::Spam,
            _ if score < self.ok_below => Verdict::Ok,
            _ => Verdict::Unsure,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Automatic {
    /// The share of the mail that qualifies which is offered to the trainer.
    pub rate: f64,
    pub traps: AddressSet,
    pub trusted_senders: AddressSet,
}

impl Default for Automatic {
    fn default() -> Self {
        Self { rate: 0.1, traps: AddressSet::default(), trusted_senders: AddressSet::default() }
    }
}

impl Automatic {
    pub fn validate(&self) -> Result<(), String> {
        if (0.0..=1.0).contains(&self.rate) { Ok(()) } else { Err("automatic.rate must be from 0 to 1".into()) }
    }
}
