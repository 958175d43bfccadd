//! What travels on Siftline's topics, and how it is encoded.
//!
//! Records that other programs read or write are [`Json`]; the rest are [`Binary`]. Both carry a format version.

mod address;
mod campaign;
mod cause;
mod codec;
mod compact;
mod comparison;
mod control;
mod counts;
mod dead_letter;
mod endpoint;
mod features;
mod feedback;
mod finding;
mod fingerprint;
mod gaps;
mod heartbeat;
mod held;
mod id;
mod lesson;
mod listing;
mod locale;
mod mail;
mod network;
mod order;
mod origin;
mod outcome;
mod packed;
mod period;
mod preference;
mod pseudonym;
mod quality;
mod record;
mod reply;
mod reporter;
mod scheme;
mod sort;
mod step;
mod topic;
pub mod trail;
mod verdict;

pub use address::{Address, AddressSet, Domain, MailboxHash, split_unquoted};
pub use campaign::{Campaign, CampaignId, Doubt, LabelRequest, Notice, Recall, Sighting, Status};
pub use cause::Cause;
pub use codec::{Binary, DecodeError, Json, Upgrade, Version};
pub use compact::{CompactSample, UnreadMail};
pub use comparison::{Compared, HistoryKind, OldVerdict, PersonsWord};
pub use control::{Brake, Control, Expiry};
pub use counts::{Counts, DailyCounts, MonthlyCounts, Series, Tally, TallySource};
pub use dead_letter::{DeadLetter, Handler};
pub use endpoint::Endpoint;
pub use features::{Features, Observation, Sample, Scan, Thread, Tokenized, View};
pub use feedback::{Feedback, UserEvent};
pub use finding::{Effect, Finding, Forged, Measure, Observed, OnFailure, Screening};
pub use fingerprint::{Fingerprint, Sketch};
pub use heartbeat::{Heartbeat, ModelSummary};
pub use held::{Audit, Held, HeldKind};
pub use id::{Digest, MessageId};
pub use lesson::{Label, Lesson, Statement, Teacher};
pub use listing::{Claim, Knock, Listed, Scope, Sender, SenderPattern, Warning, client_network};
pub use locale::Locale;
pub use mail::{Envelope, Handover, Mail};
pub use network::{Networks, is_public, parse_client_ip};
pub use order::{Order, Rebuild};
pub use origin::{Addressee, LinkedDomain, Origin, Proof, Shape};
pub use outcome::{Fate, JudgedCopy, Outcome};
pub use period::{Day, DayOrMonth, Month, newest_first, parse_time};
pub use preference::{Choice, Preference, Question, Setting, Strictness, Temporary, Thresholds};
pub use pseudonym::PseudonymKey;
pub use quality::{DailyQuality, Quality, QualityChange};
pub use record::{Headers, Position, Record};
pub use reply::{Receipt, Reply};
pub use reporter::{Mark, Reporter};
pub use scheme::Scheme;
pub use step::{Step, StepSpec, Urgency};
pub use topic::{Lifetime, Topic, TopicSpec, Values};
pub use verdict::{Judgement, Reason, ReasonEffect, RecipientReason, RecipientVerdict, Verdict};

/// A value that is not what its type requires.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{value:?} is not {expected}")]
pub struct Invalid {
    value: String,
    expected: &'static str,
}

impl Invalid {
    fn new(value: &str, expected: &'static str) -> Self {
        Self { value: value.chars().take(80).collect(), expected }
    }
}

/// Implements `Display`, `TryFrom<String>` and `as_str` for a wrapper of a `String` that has `FromStr`.
macro_rules! text_type {
    ($name:ident) => {
        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(&self.0)
            }
        }

        impl TryFrom<String> for $name {
            type Error = $crate::Invalid;

            fn try_from(text: String) -> Result<Self, Self::Error> {
                text.parse()
            }
        }
    };
}
use text_type;
