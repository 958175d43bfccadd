//! The `sightings`, `campaigns` and `recalls` topics.

use std::fmt;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Address, Binary, Fingerprint, Json, MessageId, Record, Verdict, Version};

/// Displays as 16 hexadecimal digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct CampaignId(pub u64);

impl CampaignId {
    pub fn derived(origin: &[u8]) -> Self {
        Self(xxhash_rust::xxh3::xxh3_64(origin))
    }

    pub fn parse(text: &[u8]) -> Option<Self> {
        u64::from_str_radix(str::from_utf8(text).ok().filter(|text| text.len() == 16)?, 16).ok().map(Self)
    }
}

impl fmt::Display for CampaignId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    /// Nobody has voted on it.
    #[default]
    Bulk,
    Cleared,
    /// It has votes, and they do not yet settle it.
    Reported,
    /// Its copies are spam.
    Confirmed,
}

/// The trainer writes one with its votes. Each tracker writes another with the copies that it has seen.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Campaign {
    pub fingerprint: Fingerprint,
    pub status: Status,
    pub copies: u64,
    /// Weighted, by [`Label`](crate::Label).
    pub votes: [f32; 2],
    /// When it last changed.
    pub time: Timestamp,
}

/// A value of `campaigns`. A campaign's key is its id, and a sender's is `trap ` and its address.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Notice {
    Campaign(Box<Campaign>),
    /// When the sender last wrote to a trap.
    Trapped(Timestamp),
}

impl Binary for Notice {
    const KIND: &'static str = "a campaign";
}

impl Notice {
    pub fn trap_key(sender: impl fmt::Display) -> String {
        format!("trap {sender}")
    }
}

impl Campaign {
    pub fn into_record(self, id: CampaignId) -> Record {
        Record::new(id.to_string(), Notice::Campaign(self.into()).encode())
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Sighting {
    /// Keyed by its fingerprint's anchor.
    Copy {
        id: MessageId,
        fingerprint: Fingerprint,
        /// Who has it in their inbox, and would not if its campaign were confirmed.
        passed: Vec<Address>,
        /// Whether it belongs to a campaign that has votes.
        voted: bool,
    },
    /// Goes to every partition when a campaign is first voted on, and when it is confirmed or no longer is.
    Inquiry { campaign: CampaignId, fingerprint: Fingerprint, confirmed: bool },
    /// Goes to every partition.
    Erase(Address),
}

impl Binary for Sighting {
    const KIND: &'static str = "a sighting";
}

/// A message that was passed, and has since proved to be a copy of a spam campaign.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Recall {
    pub version: Version,
    /// The `id` of the message's verdict.
    pub id: MessageId,
    /// Those who were given it as ok or unsure.
    pub recipients: Vec<Address>,
    /// The campaign's id.
    pub campaign: String,
    /// When it was recalled.
    #[schemars(with = "String", extend("format" = "date-time"))]
    pub time: Timestamp,
}

impl Json for Recall {
    const KIND: &'static str = "a recall";
}

impl AsRef<Fingerprint> for Campaign {
    fn as_ref(&self) -> &Fingerprint {
        &self.fingerprint
    }
}

/// A message that someone could be asked about.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Doubt {
    pub fingerprint: Fingerprint,
    pub score: f64,
    pub is_labelled: bool,
}

impl Doubt {
    /// Unsure verdicts alone soon become too few to teach the filter where it is barely right.
    const SCORES: std::ops::Range<f64> = 0.0001..0.9999;

    pub fn arises(verdict: Verdict, score: f64) -> bool {
        match verdict {
            Verdict::Unsure => true,
            Verdict::Ok | Verdict::Spam => Self::SCORES.contains(&score),
            Verdict::Virus => false,
        }
    }
}

/// For the label of some doubts that are copies of one another.
#[derive(Debug, Clone, PartialEq)]
pub struct LabelRequest {
    /// Their places in the list of doubts. The first is the one to ask about.
    pub members: Vec<usize>,
    /// With those that are not in the list.
    pub copies: u64,
}
