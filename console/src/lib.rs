//! The console stage: the web pages, and the quarantine behind them.
//!
//! | Step | Reads | Writes | Keeps |
//! |---|---|---|---|
//! | `index` | `verdicts` | `trail` | |
//! | `answer` | `questions` | `replies` | its shards of the mailbox index |
//! | `claim` | `claims` | `replies` | what has been done once |
//!
//! The pages read the consoles' copies of compacted topics, and change things only by writing to topics. So a console
//! with an empty disk is whole again once it has caught up, and any number can serve at once.

mod access;
mod claims;
pub mod comparison;
mod config;
mod counts;
mod digests;
mod erasure;
mod guard;
mod held_mail;
mod import;
mod index;
mod mailer;
mod notices;
mod notifications;
mod overview;
mod pages;
mod preview;
mod reasons;
mod request;
mod rspamc;
mod scheduled;
mod server;
mod text;
pub mod trace;
mod users;
mod view;

use std::path::PathBuf;
use std::sync::Arc;

use siftline_bus::{Outlet, Plan};
use siftline_directory::Directory;
use siftline_records::{
    Binary, Campaign, CampaignId, Choice, Compared, DecodeError, Domain, Doubt, Fingerprint, Heartbeat, HistoryKind,
    Judgement, LabelRequest, Mail, ModelSummary, PersonsWord, PseudonymKey, Reporter, Scope, Step, Topic, Verdict,
};
use siftline_translations::{Languages, Phrase};

pub use self::access::{Identity, issue_link};
pub use self::config::Config;
pub use self::held_mail::{Dangers, HeldMail, Inspector};
pub use self::index::held::{Query, Shelf};
pub use self::index::{Index, answer_plan};
pub use self::mailer::Mailer;
pub use self::preview::Preview;
pub use self::rspamc::HttpDoor;
pub use self::server::Server;
pub use self::view::View;

/// Why something was not done, in words for whoever asked.
#[derive(Debug, Clone, PartialEq)]
pub enum Fault {
    /// It does not exist, or is not theirs to know of.
    Missing,
    Refused(String),
    /// The same, in words that a user can have translated.
    Declined(Phrase),
    /// It may work later.
    Failed(String),
}

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Missing => f.write_str("there is no such thing here"),
            Self::Declined(cause) => cause.fmt(f),
            Self::Refused(cause) | Self::Failed(cause) => f.write_str(cause),
        }
    }
}

impl Fault {
    pub(crate) fn declined(because: impl Into<Phrase>) -> Self {
        Self::Declined(because.into())
    }

    /// A user is not told why something has failed, so the log must say.
    pub(crate) fn logged(self, path: &str) -> Self {
        if let Self::Failed(cause) = &self {
            tracing::warn!(path, "a request failed: {cause}");
        }
        self
    }
}

impl std::error::Error for Fault {}

impl From<siftline_bus::Error> for Fault {
    fn from(error: siftline_bus::Error) -> Self {
        Self::Failed(error.to_string())
    }
}

impl From<DecodeError> for Fault {
    fn from(error: DecodeError) -> Self {
        Self::Failed(error.to_string())
    }
}

impl From<siftline_records::Invalid> for Fault {
    fn from(error: siftline_records::Invalid) -> Self {
        Self::Refused(error.to_string())
    }
}

pub struct Health {
    /// None for the embedded pipeline.
    pub workers: Option<Vec<Heartbeat>>,
    pub lags: Vec<(Step, u64)>,
    pub model: ModelSummary,
}

/// What the pages need of the other stages.
pub trait Pipeline: Send + Sync {
    fn health(&self) -> Result<Health, String>;
    fn campaigns(&self) -> Result<Vec<(CampaignId, Campaign)>, String>;
    /// The trackers' groups that have copies of it.
    fn groups(&self, campaign: &Fingerprint) -> Vec<CampaignId>;
    /// What to ask about first.
    fn label_queue(&self, doubts: &[Doubt]) -> Vec<LabelRequest>;
    /// On SpamAssassin's scale.
    fn points(&self, verdict: Verdict, score: f64) -> f64;
    /// The site's, each with its name and its points.
    fn thresholds(&self) -> Vec<(&'static str, f64)>;
    /// Whether the counts have it.
    fn is_incoming(&self, judgement: &Judgement) -> bool;
    /// The score from which mail is spam.
    fn spam_from(&self) -> f64;
    /// Their standing in a word, and their reputation.
    fn standing(&self, reporter: &Reporter) -> (String, f32);
    /// Scans and judges it in this process, so that it is not counted or remembered again.
    fn judge(&self, mail: Mail) -> Result<Judgement, String>;
    fn explain(&self, raw: Vec<u8>) -> Result<String, String>;
    /// What the configuration does with spam in this scope. None if it is not one of the choices.
    fn configured(&self, scope: &Scope) -> Option<Choice>;
    /// Whether the configuration challenges any senders.
    fn challenges(&self) -> bool;
    /// What the configuration does with such a message, or would do if it were not in shadow.
    fn action(&self, compared: &Compared) -> &'static str;
}

/// All that a console is made of.
pub struct Console {
    pub config: Config,
    /// The site's domains, if they are named. The console's mail goes to no other, unless it is for an operator.
    pub domains: Vec<Domain>,
    pub languages: Arc<Languages>,
    pub pseudonyms: PseudonymKey,
    pub view: Arc<View>,
    pub index: Index,
    /// Where the directory's preferences are kept while they are read.
    pub import_folder: PathBuf,
    pub outlet: Outlet,
    pub mailer: Mailer,
    pub directory: Directory,
    pub inspector: Box<dyn Inspector>,
    pub http_door: HttpDoor,
    pub pipeline: Box<dyn Pipeline>,
}

/// Fails if a value of one of the topics that only a console decodes is not what belongs under its key.
pub fn check_record(topic: Topic, key: &[u8], value: &[u8]) -> Result<(), DecodeError> {
    match topic {
        Topic::History if HistoryKind::of(key) == Some(HistoryKind::Compared) => Compared::decode(value).map(drop),
        Topic::History if HistoryKind::of(key).is_some() => PersonsWord::decode(value).map(drop),
        Topic::Sessions => access::Grant::decode(value).map(drop),
        _ => siftline_records::index::check_earlier_record(topic, key, value),
    }
}

/// Those that run with or without Kafka.
pub fn plans() -> Vec<Plan> {
    vec![Plan::new(Step::Index, |_| Ok(index::Indexer)), Plan::new(Step::Claim, |_| Ok(claims::Claims))]
}
