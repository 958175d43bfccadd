//! The `[learn]` section.

use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use siftline_model::Model;
use siftline_records::{Features, Label, PseudonymKey};

/// Whoever guesses the key can try any address.
const MIN_KEY_BYTES: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    Everything,
    /// Only what the model gets wrong, or is unsure of.
    OnError,
    /// Everything until the model is mature, and then on error.
    UntilMature,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub mode: Mode,
    /// How many messages of each label make a model mature.
    pub mature_at: u32,
    /// How many the journal keeps.
    pub max_lessons: u64,
    /// How many of one user's reports reach the shared model in a day.
    pub daily_reports: u32,
    #[serde(with = "humantime_serde")]
    pub established_after: Duration,
    /// The net weight of established votes that confirms a campaign.
    pub confirming_votes: f32,
    /// How many copies make a message bulk.
    pub bulk_from: u32,
    pub pseudonym_key: PseudonymKey,
    pub pseudonym_key_file: PathBuf,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            mode: Mode::Everything,
            mature_at: 2500,
            max_lessons: 1_000_000,
            daily_reports: 100,
            established_after: Duration::from_secs(3 * 24 * 3600),
            confirming_votes: 3.0,
            bulk_from: 10,
            pseudonym_key: PseudonymKey::default(),
            pseudonym_key_file: PathBuf::new(),
        }
    }
}

impl Config {
    pub fn validate(&self) -> Result<(), String> {
        if !(1.0..=30.0).contains(&self.confirming_votes) {
            return Err("learn.confirming_votes must be from 1 to 30".into());
        }
        if self.pseudonym_key.is_set() && self.pseudonym_key.0.trim().len() < MIN_KEY_BYTES {
            return Err(format!("learn.pseudonym_key must have at least {MIN_KEY_BYTES} characters, or be empty"));
        }
        if self.max_lessons == 0 {
            return Err("learn.max_lessons must be at least 1".into());
        }
        if self.bulk_from < 2 { Err("learn.bulk_from must be at least 2".into()) } else { Ok(()) }
    }
}

/// All that training goes by.
#[derive(Debug, Clone)]
pub struct Settings {
    pub learn: Config,
    pub model: siftline_model::Config,
    /// The scores that are neither ok nor spam.
    pub unsure: Range<f64>,
    pub campaign_lifetime: Duration,
    pub lesson_lifetime: Duration,
    /// Whether people's labels are wanted for the comparison with an old filter.
    pub is_comparing: bool,
    /// Whether the console is told of campaigns' copies and voters.
    pub is_tracing: bool,
}

impl Settings {
    pub(crate) fn wants(&self, model: &Model, features: &Features, label: Label) -> bool {
        let is_young = || model.messages(label).min(model.messages(label.other())) < self.learn.mature_at.into();
        let errs = || {
            model.score(features).map(|score| score.total().probability()).is_none_or(|score| match label {
                Label::Ham => score >= self.unsure.start,
                Label::Spam => score < self.unsure.end,
            })
        };
        match self.learn.mode {
            Mode::Everything => true,
            Mode::OnError => errs(),
            Mode::UntilMature => is_young() || errs(),
        }
    }
}
