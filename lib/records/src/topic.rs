//! The topics, and the steps that read them.

use std::fmt;

use serde::{Deserialize, Serialize};

/// One consumer of one topic. A stage has one or more steps.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Step {
    Tokenize,
    Classify,
    Route,
    Judge,
    Personal,
    Train,
    Track,
    Count,
    Total,
    Meter,
    Index,
    Claim,
    Assess,
}

impl Step {
    pub const ALL: [Self; 13] = [
        Self::Meter,
        Self::Tokenize,
        Self::Classify,
        Self::Route,
        Self::Judge,
        Self::Personal,
        Self::Train,
        Self::Track,
        Self::Count,
        Self::Assess,
        Self::Total,
        Self::Index,
        Self::Claim,
    ];

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|step| step.name() == name)
    }

    /// The stage whose workers run it.
    pub fn stage(self) -> &'static str {
        match self {
            Self::Tokenize | Self::Classify => self.name(),
            Self::Route | Self::Judge | Self::Personal | Self::Train | Self::Track => "learn",
            Self::Count | Self::Assess | Self::Total => "stats",
            Self::Meter => "ingest",
            Self::Index | Self::Claim => "console",
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Tokenize => "tokenize",
            Self::Classify => "classify",
            Self::Route => "route",
            Self::Judge => "judge",
            Self::Personal => "personal",
            Self::Train => "train",
            Self::Track => "track",
            Self::Count => "count",
            Self::Total => "total",
            Self::Meter => "meter",
            Self::Index => "index",
            Self::Claim => "claim",
            Self::Assess => "assess",
        }
    }

    pub fn input(self) -> Topic {
        match self {
            Self::Tokenize => Topic::Mail,
            Self::Classify | Self::Judge => Topic::Features,
            Self::Route => Topic::Feedback,
            Self::Personal => Topic::Users,
            Self::Train => Topic::Lessons,
            Self::Track => Topic::Sightings,
            Self::Count | Self::Index => Topic::Verdicts,
            Self::Total => Topic::Tallies,
            Self::Meter => Topic::Knocks,
            Self::Claim => Topic::Claims,
            Self::Assess => Topic::Outcomes,
        }
    }

    /// Whether its records can be handled in any order, by several threads at once.
    pub fn is_unordered(self) -> bool {
        matches!(self, Self::Tokenize | Self::Classify)
    }

    /// Whether it knows a record that it has handled before by what the record says.
    pub fn knows_repeats(self) -> bool {
        matches!(self, Self::Count | Self::Assess | Self::Total)
    }

    /// Where the step keeps its state, in the partition of the same number as its input.
    pub fn state(self) -> Option<Topic> {
        (!matches!(self, Self::Tokenize | Self::Classify | Self::Route | Self::Index)).then_some(Topic::State(self))
    }
}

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
}

impl Topic {
    pub const MODEL_SHARDS: u32 = 16;

    pub const ALL: [Self; 42] = [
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

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|topic| topic.to_string() == name)
    }

    /// Whether it is written beside the real work, outside transactions. Its records can come twice.
    pub fn is_aside(self) -> bool {
        matches!(self, Self::Trail | Self::Subjects | Self::Outcomes)
    }

    /// Whether other programs may write to it.
    pub fn is_open_to_others(self) -> bool {
        matches!(self, Self::Mail | Self::Feedback)
    }

    /// Whether each key must stay in its partition, so that partitions added later are not used.
    pub fn pins_keys(self) -> bool {
        !Self::GROWING.contains(&self) && !matches!(self, Self::Feedback | Self::Dead)
    }

    /// Whether only the latest value of each key matters.
    pub fn is_compacted(self) -> bool {
        matches!(
            self,
            Self::Model
                | Self::Personal
                | Self::Reporters
                | Self::Campaigns
                | Self::Recalls
                | Self::Held
                | Self::Quarantine
                | Self::History
                | Self::Sessions
                | Self::Audit
                | Self::Preferences
                | Self::Lists
                | Self::Reputation
                | Self::StatsDaily
                | Self::StatsMonthly
                | Self::State(_)
                | Self::Control
                | Self::Trail
                | Self::Subjects
                | Self::StatsQuality
        )
    }

    /// Whether `erase` deletes records from it.
    pub fn is_erasable(self) -> bool {
        matches!(
            self,
            Self::Held
                | Self::Quarantine
                | Self::History
                | Self::Lists
                | Self::Preferences
                | Self::Personal
                | Self::Reporters
                | Self::Trail
                | Self::Subjects
                | Self::State(Step::Personal | Step::Train | Step::Track)
        )
    }

    /// Whether those who follow it keep it on disk, and look it up as they need it.
    pub fn is_kept_on_disk(self) -> bool {
        matches!(
            self,
            Self::Personal
                | Self::Held
                | Self::History
                | Self::Sessions
                | Self::Audit
                | Self::Reporters
                | Self::Trail
                | Self::Subjects
        )
    }

    /// Whether this key's value is a piece of a message. A follower notes only where such a value lies in the topic.
    pub fn is_content(self, key: &[u8]) -> bool {
        self == Self::Held && !key.starts_with(b" ")
    }

    /// The number of partitions, where the operator has no choice.
    pub fn fixed_partitions(self) -> Option<u32> {
        match self {
            Self::Model => Some(Self::MODEL_SHARDS),
            Self::Lessons
            | Self::State(Step::Train)
            | Self::Personal
            | Self::Reporters
            | Self::Campaigns
            | Self::Lists
            | Self::Reputation
            | Self::Sessions
            | Self::Audit
            | Self::Preferences
            | Self::Control
            | Self::Workers => Some(1),
            _ => None,
        }
    }
}

/// The name, without the configured prefix.
impl fmt::Display for Topic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Mail => "mail",
            Self::Features => "features",
            Self::Verdicts => "verdicts",
            Self::Replies => "replies",
            Self::Feedback => "feedback",
            Self::Lessons => "lessons",
            Self::Model => "model",
            Self::Users => "users",
            Self::Personal => "personal",
            Self::Reporters => "reporters",
            Self::Sightings => "sightings",
            Self::Campaigns => "campaigns",
            Self::Recalls => "recalls",
            Self::Tallies => "tallies",
            Self::StatsDaily => "stats.daily",
            Self::StatsMonthly => "stats.monthly",
            Self::Held => "held",
            Self::Dead => "dead",
            Self::Workers => "workers",
            Self::Lists => "lists",
            Self::Reputation => "reputation",
            Self::Knocks => "knocks",
            Self::Quarantine => "quarantine",
            Self::History => "history",
            Self::Sessions => "sessions",
            Self::Audit => "audit",
            Self::Preferences => "preferences",
            Self::Claims => "claims",
            Self::Control => "control",
            Self::Trail => "trail",
            Self::Subjects => "subjects",
            Self::Outcomes => "outcomes",
            Self::StatsQuality => "stats.quality",
            Self::State(step) => return write!(f, "state.{}", step.name()),
        })
    }
}
