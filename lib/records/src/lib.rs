//! What travels on Siftline's topics, and how it is encoded.
//!
//! Records that other programs read or write are [`Json`]; the rest are [`Binary`]. Both carry a format version.

mod counting;
mod encoding;
mod farm;
pub mod index;
mod judging;
mod learning;
mod mailboxes;
mod values;

pub use counting::counts::{Counts, DailyCounts, MonthlyCounts, Series, Tally, TallySource};
pub use counting::outcome::{Fate, JudgedCopy, Outcome};
pub use counting::quality::{DailyQuality, Quality, QualityChange};
pub use encoding::codec::{Binary, DecodeError, Json, Upgrade, Version};
pub use encoding::compact::{CompactSample, UnreadMail};
pub use encoding::record::{Headers, Position, Record};
pub use encoding::scheme::Scheme;
pub use farm::control::{Brake, Control, Expiry};
pub use farm::dead_letter::{DeadLetter, Handler};
pub use farm::heartbeat::{Heartbeat, ModelSummary};
pub use farm::step::{Step, StepSpec, Urgency};
pub use farm::topic::{Lifetime, Terms, Topic, TopicSpec, Values};
pub use judging::cause::Cause;
pub use judging::features::{Features, Observation, Sample, Scan, Scored, Thread, Tokenized, View};
pub use judging::finding::{Effect, Finding, Forged, Measure, Observed, OnFailure, Screening};
pub use judging::fingerprint::{Fingerprint, Sketch};
pub use judging::mail::{Envelope, Handover, Mail};
pub use judging::origin::{Addressee, LinkedDomain, Origin, Proof, Shape};
pub use judging::reply::{Receipt, Reply};
pub use judging::verdict::{Judgement, Reason, ReasonEffect, RecipientReason, RecipientVerdict, Verdict};
pub use learning::campaign::{Campaign, CampaignId, Doubt, LabelRequest, Notice, Recall, Sighting, Status};
pub use learning::comparison::{Compared, HistoryKind, OldVerdict, PersonsWord};
pub use learning::feedback::{Feedback, UserEvent};
pub use learning::lesson::{Label, Lesson, Statement, Teacher};
pub use learning::order::{Order, Rebuild};
pub use learning::reporter::{Mark, Reporter};
pub use learning::tracking::{TrackedCopy, TrackedGroup};
pub use mailboxes::held::{Audit, Held};
pub use mailboxes::listing::{Claim, Knock, Listed, Scope, Sender, SenderPattern, client_network};
pub use mailboxes::preference::{Choice, Preference, Question, Setting, Strictness, Temporary, Thresholds};
pub use mailboxes::reputation::{Reputation, Warning};
pub use mailboxes::trail;
pub use values::address::{Address, AddressSet, Domain, MailboxHash, split_unquoted};
pub use values::endpoint::Endpoint;
pub use values::id::{Digest, MessageId};
pub use values::locale::Locale;
pub use values::network::{Networks, is_public, parse_client_ip};
pub use values::period::{Day, DayOrMonth, Month, newest_first, parse_time};
pub use values::pseudonym::PseudonymKey;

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
