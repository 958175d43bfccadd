//! The topics, each with all that a transport needs to know of it.
//!
//! The key of `features`, `verdicts`, `outcomes` and `recalls` is the message's id. `held` adds the piece to it, and
//! `quarantine`, `trail` and `subjects` add the recipient, whose mailbox chooses their partition. `users`, `personal` and `reporters` are keyed by user, `sightings` by
//! fingerprint, `tallies` by domain, and `knocks` by client, sender or user. So one worker sees all of each of those.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Step;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Topic {
    Mail,
    Features,
    Verdicts,
    Replies,
    Feedback,
    Users,
    Lessons,
    Model,
    Personal,
    Reporters,
    Sightings,
    Campaigns,
    Recalls,
    Tallies,
    StatsDaily,
    StatsMonthly,
    Held,
    Dead,
    Workers,
    Lists,
    Reputation,
    Knocks,
    Quarantine,
    History,
    Sessions,
    Audit,
    Preferences,
    Claims,
    State(Step),
    Control,
    Trail,
    Subjects,
    Outcomes,
    StatsQuality,
    Questions,
}

/// How long a topic's records are kept. Most of these are settings in `[retention]`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lifetime {
    ForEver,
    Hour,
    Mail,
    Verdicts,
    Reports,
    /// The longer of those two.
    MailOrReports,
    Lessons,
    Campaigns,
    Senders,
    Stats,
    Held,
    Audit,
    DeadLetters,
    Sessions,
    /// It must outlast a session's token, as well as a held message.
    Claims,
    /// The last retry of a verdict can wait as long again on `verdicts`.
    Retries,
    /// It must outlast every report and release of a message, and every outcome that can be read again.
    Outcomes,
}

/// How a store's table of the topic is tuned.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Values {
    Usual,
    /// It grows large, with large values that are written once.
    Archive,
    /// An archive whose values expire in the order of their writing.
    Queue,
}

/// Whether a store keeps [postings](crate::index) of the topic's records.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Terms {
    None,
    /// A record that is written again seldom loses a term, so its postings are looked for only when it is deleted.
    Lasting,
    Changing,
}

#[derive(Debug, Clone, Copy)]
pub struct TopicSpec {
    /// Without the configured prefix. A step's state has the step's name after it.
    name: &'static str,
    pub lifetime: Lifetime,
    /// Whether only the latest value of each key matters.
    pub is_compacted: bool,
    /// The number of partitions, where the operator has no choice.
    pub fixed_partitions: Option<u32>,
    /// Whether other programs may write to it.
    pub is_open_to_others: bool,
    /// Whether it is written beside the real work, outside transactions. Its records can come twice.
    pub is_aside: bool,
    /// Whether `erase` deletes records from it.
    pub is_erasable: bool,
    /// Whether it holds anything about any one person or message.
    pub is_private: bool,
    /// Whether those who follow it keep it on disk, and look it up as they need it.
    pub is_kept_on_disk: bool,
    /// Whether each console worker keeps only its own [shards](crate::index) of it.
    pub is_sharded: bool,
    pub terms: Terms,
    /// Whether the mail server has let go of what it holds, so that it is the only copy.
    pub is_only_copy: bool,
    /// Features and weights do not.
    pub compresses: bool,
    pub values: Values,
}

impl TopicSpec {
    const fn log(name: &'static str, lifetime: Lifetime) -> Self {
        Self {
            name,
            lifetime,
            is_compacted: false,
            fixed_partitions: None,
            is_open_to_others: false,
            is_aside: false,
            is_erasable: false,
            is_private: true,
            is_kept_on_disk: false,
            is_sharded: false,
            terms: Terms::None,
            is_only_copy: false,
            compresses: true,
            values: Values::Usual,
        }
    }

    const fn table(name: &'static str, lifetime: Lifetime) -> Self {
        Self { is_compacted: true, ..Self::log(name, lifetime) }
    }

    const fn state(lifetime: Lifetime) -> Self {
        Self { compresses: false, ..Self::table("state.", lifetime) }
    }

    const fn in_one_partition(self) -> Self {
        Self { fixed_partitions: Some(1), ..self }
    }

    const fn erasable(self) -> Self {
        Self { is_erasable: true, ..self }
    }

    const fn on_disk(self) -> Self {
        Self { is_kept_on_disk: true, ..self }
    }

    const fn sharded(self) -> Self {
        Self { is_sharded: true, ..self.erasable().on_disk() }
    }

    const fn with_terms(self, terms: Terms) -> Self {
        Self { terms, ..self }
    }

    const fn aside(self) -> Self {
        Self { is_aside: true, ..self }
    }

    const fn impersonal(self) -> Self {
        Self { is_private: false, ..self }
    }
}

impl Topic {
    pub const MODEL_SHARDS: u32 = 16;

    pub const ALL: [Self; 43] = [
        Self::Mail,
        Self::Features,
        Self::Verdicts,
        Self::Replies,
        Self::Feedback,
        Self::Users,
        Self::Lessons,
        Self::Model,
        Self::Personal,
        Self::Reporters,
        Self::Sightings,
        Self::Campaigns,
        Self::Recalls,
        Self::Tallies,
        Self::StatsDaily,
        Self::StatsMonthly,
        Self::Held,
        Self::Dead,
        Self::Workers,
        Self::Lists,
        Self::Reputation,
        Self::Knocks,
        Self::Quarantine,
        Self::History,
        Self::Sessions,
        Self::Audit,
        Self::Preferences,
        Self::Claims,
        Self::State(Step::Claim),
        Self::State(Step::Meter),
        Self::State(Step::Judge),
        Self::State(Step::Personal),
        Self::State(Step::Train),
        Self::State(Step::Track),
        Self::State(Step::Count),
        Self::State(Step::Total),
        Self::Control,
        Self::Trail,
        Self::Subjects,
        Self::Outcomes,
        Self::State(Step::Assess),
        Self::StatsQuality,
        Self::Questions,
    ];

    /// Those whose partitions can be raised while mail flows, with each step's state before its input. In the others a
    /// key must keep its partition, or something would be counted or done twice.
    pub const GROWING: [Self; 6] = [
        Self::State(Step::Judge),
        Self::State(Step::Track),
        Self::Replies,
        Self::Sightings,
        Self::Features,
        Self::Mail,
    ];

    pub fn sharded() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(|topic| topic.spec().is_sharded)
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|topic| topic.to_string() == name)
    }

    pub const fn spec(self) -> TopicSpec {
        use Lifetime::*;
        use TopicSpec as Spec;
        match self {
            Self::Mail => Spec { is_open_to_others: true, ..Spec::log("mail", Mail) },
            Self::Feedback => Spec { is_open_to_others: true, ..Spec::log("feedback", MailOrReports) },
            Self::Features => Spec::log("features", MailOrReports),
            Self::Verdicts => Spec::log("verdicts", Verdicts),
            Self::Replies => Spec::log("replies", Hour),
            Self::Knocks => Spec::log("knocks", Hour),
            Self::Claims => Spec::log("claims", Hour),
            Self::Questions => Spec::log("questions", Hour),
            Self::Workers => Spec::log("workers", Hour).in_one_partition(),
            Self::Dead => Spec::log("dead", DeadLetters),
            Self::Control => Spec::table("control", ForEver).in_one_partition(),

            Self::Users => Spec::log("users", Reports),
            Self::Lessons => Spec::log("lessons", Lessons).in_one_partition(),
            Self::Sightings => Spec::log("sightings", Mail),
            Self::Model => Spec {
                fixed_partitions: Some(Self::MODEL_SHARDS),
                compresses: false,
                ..Spec::table("model", ForEver).impersonal()
            },
            Self::Personal => {
                Spec { compresses: false, ..Spec::table("personal", Lessons).in_one_partition().erasable().on_disk() }
            }
            Self::Reporters => Spec::table("reporters", Lessons).in_one_partition().erasable().on_disk(),
            Self::Campaigns => Spec::table("campaigns", Campaigns).in_one_partition(),
            Self::Recalls => Spec::table("recalls", Verdicts),

            Self::Tallies => Spec::log("tallies", Verdicts),
            Self::Outcomes => Spec::log("outcomes", Verdicts).aside(),
            Self::StatsDaily => Spec::table("stats.daily", Stats).impersonal(),
            Self::StatsMonthly => Spec::table("stats.monthly", Stats).impersonal(),
            Self::StatsQuality => Spec::table("stats.quality", Stats),

            Self::Held => Spec { is_only_copy: true, values: Values::Archive, ..Spec::table("held", Held).sharded() },
            Self::Quarantine => {
                Spec { is_only_copy: true, ..Spec::table("quarantine", Held).sharded().with_terms(Terms::Changing) }
            }
            Self::Lists => {
                Spec::table("lists", ForEver).in_one_partition().erasable().on_disk().with_terms(Terms::Changing)
            }
            Self::Preferences => Spec::table("preferences", ForEver).in_one_partition().erasable().on_disk(),
            Self::Reputation => Spec::table("reputation", Campaigns).in_one_partition().on_disk(),
            Self::History => Spec::table("history", Verdicts).sharded(),
            Self::Trail => Spec::table("trail", Verdicts).aside().sharded().with_terms(Terms::Lasting),
            Self::Subjects => Spec::table("subjects", Verdicts).aside().sharded(),
            Self::Sessions => Spec::table("sessions", Sessions).in_one_partition().on_disk(),
            Self::Audit => Spec::table("audit", Audit).in_one_partition().on_disk(),

            Self::State(Step::Meter) => Spec::state(Senders),
            Self::State(Step::Judge) => Spec { values: Values::Queue, ..Spec::state(Reports) },
            Self::State(Step::Personal) => Spec::state(Lessons).erasable(),
            Self::State(Step::Train) => {
                Spec { values: Values::Archive, ..Spec::state(Lessons).in_one_partition().erasable() }
            }
            Self::State(Step::Track) => Spec::state(Mail).erasable().with_terms(Terms::Lasting),
            Self::State(Step::Count) => Spec::state(Retries).impersonal(),
            Self::State(Step::Assess) => Spec::state(Outcomes),
            Self::State(Step::Total) => Spec::state(Stats).impersonal(),
            Self::State(Step::Claim) => Spec::state(Claims),
            // These have none.
            Self::State(Step::Tokenize | Step::Classify | Step::Route | Step::Index | Step::Answer) => {
                Spec::state(Reports)
            }
        }
    }

    /// Whether this key's value is a piece of a message. A follower notes only where such a value lies in the topic.
    pub fn is_content(self, key: &[u8]) -> bool {
        self == Self::Held && !crate::index::is_of_a_deletion(key)
    }

    /// Whether each key must stay in its partition, so that partitions added later are not used.
    pub fn pins_keys(self) -> bool {
        !Self::GROWING.contains(&self) && !matches!(self, Self::Feedback | Self::Dead)
    }
}

/// The name, without the configured prefix.
impl fmt::Display for Topic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.spec().name)?;
        if let Self::State(step) = self { f.write_str(step.name()) } else { Ok(()) }
    }
}
