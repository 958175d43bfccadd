//! The steps, each with all that a transport needs to know of it.
//!
//! Apart from replies and dead letters, `meter` writes `reputation`. `tokenize` writes `features`, `trail` and
//! `subjects`. `classify` writes `verdicts`, `knocks`, `users`, `lessons`, `sightings`, `campaigns`, `history` and
//! `trail`. `route` and `judge` write `features`, `users`, `lessons`, `outcomes` and `trail`. `personal` writes
//! `personal`, `lessons` and `sightings`. `train` writes `model`, `reporters`, `campaigns`, `sightings`, `history` and
//! `trail`. `track` writes `campaigns`, `recalls` and `trail`. `count` writes `tallies` and `outcomes`, `assess` writes
//! `tallies`, `total` writes `stats.*`, and `index` writes `trail`.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Topic;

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
    Answer,
}

/// Who waits for a step, which decides how its work is batched. Records only ever go on to a later one of these, so in one
/// process, where each is a lane, full lanes cannot deadlock.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    /// A message waits for its verdict. Its records can be handled in any order, by several threads at once.
    Verdict,
    /// A command waits for each of its outputs, and their order matters.
    Routing,
    /// A listener or a console waits for its answer.
    Answer,
    /// It takes in reports.
    Reports,
    Training,
    /// It sees all mail, does little with each record, and nobody waits for it.
    Background,
}

#[derive(Debug, Clone, Copy)]
pub struct StepSpec {
    pub name: &'static str,
    /// The stage whose workers run it.
    pub stage: &'static str,
    pub input: Topic,
    pub urgency: Urgency,
    pub has_state: bool,
    /// A topic that it both writes and looks things up in, beside its state.
    pub shared_state: Option<Topic>,
    /// On Kafka, the least time between its batches. A transaction costs the broker as much as hundreds of records.
    pub linger: Duration,
    /// Whether it knows a record that it has handled before by what the record says.
    pub knows_repeats: bool,
    /// Whether a site can do without it.
    pub is_optional: bool,
    /// Whether it passes over input that is older than `retention.mail`, which could otherwise be counted again.
    pub skips_old_mail: bool,
    /// Whether, on Kafka, each partition of its input brings it that [shard](crate::index) to keep.
    pub keeps_shards: bool,
}

impl StepSpec {
    const fn new(name: &'static str, stage: &'static str, input: Topic, urgency: Urgency) -> Self {
        Self {
            name,
            stage,
            input,
            urgency,
            has_state: !matches!(urgency, Urgency::Verdict | Urgency::Routing),
            shared_state: None,
            linger: Duration::from_millis(if matches!(urgency, Urgency::Background) { 500 } else { 0 }),
            knows_repeats: false,
            is_optional: false,
            skips_old_mail: false,
            keeps_shards: false,
        }
    }
}

impl Step {
    /// Of the steps that have its own urgency, each writes only to later ones.
    pub const ALL: [Self; 14] = [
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
        Self::Answer,
    ];

    pub const fn spec(self) -> StepSpec {
        use StepSpec as Spec;
        use Urgency::{Answer, Background, Reports, Routing, Training, Verdict};
        match self {
            Self::Meter => Spec { is_optional: true, ..Spec::new("meter", "ingest", Topic::Knocks, Answer) },
            Self::Tokenize => Spec::new("tokenize", "tokenize", Topic::Mail, Verdict),
            Self::Classify => {
                Spec { skips_old_mail: true, ..Spec::new("classify", "classify", Topic::Features, Verdict) }
            }
            Self::Route => Spec::new("route", "learn", Topic::Feedback, Routing),
            // It sees all mail too.
            Self::Judge => {
                Spec { linger: Duration::from_millis(250), ..Spec::new("judge", "learn", Topic::Features, Reports) }
            }
            Self::Personal => Spec::new("personal", "learn", Topic::Users, Reports),
            Self::Train => {
                Spec { shared_state: Some(Topic::Model), ..Spec::new("train", "learn", Topic::Lessons, Training) }
            }
            Self::Track => Spec::new("track", "learn", Topic::Sightings, Background),
            Self::Count => Spec { knows_repeats: true, ..Spec::new("count", "stats", Topic::Verdicts, Background) },
            Self::Assess => Spec {
                knows_repeats: true,
                is_optional: true,
                ..Spec::new("assess", "stats", Topic::Outcomes, Background)
            },
            Self::Total => Spec { knows_repeats: true, ..Spec::new("total", "stats", Topic::Tallies, Background) },
            Self::Index => Spec {
                has_state: false,
                is_optional: true,
                ..Spec::new("index", "console", Topic::Verdicts, Background)
            },
            Self::Claim => Spec { is_optional: true, ..Spec::new("claim", "console", Topic::Claims, Answer) },
            Self::Answer => Spec {
                has_state: false,
                is_optional: true,
                keeps_shards: true,
                ..Spec::new("answer", "console", Topic::Questions, Answer)
            },
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|step| step.name() == name)
    }

    pub fn name(self) -> &'static str {
        self.spec().name
    }

    pub fn stage(self) -> &'static str {
        self.spec().stage
    }

    pub fn input(self) -> Topic {
        self.spec().input
    }

    pub fn is_unordered(self) -> bool {
        self.spec().urgency == Urgency::Verdict
    }

    /// Where the step keeps its state, in the partition of the same number as its input.
    pub fn state(self) -> Option<Topic> {
        self.spec().has_state.then_some(Topic::State(self))
    }
}
