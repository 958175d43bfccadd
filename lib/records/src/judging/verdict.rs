//! The `verdicts` topic.

use std::fmt;
use std::net::IpAddr;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Address, Domain, Json, MessageId, Version};

/// `unsure` mail is delivered, and counted as ok.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Ok,
    Unsure,
    Spam,
    Virus,
}

impl Verdict {
    pub const ALL: [Self; 4] = [Self::Ok, Self::Unsure, Self::Spam, Self::Virus];

    /// Whether it is spam or a virus.
    pub fn is_bad(self) -> bool {
        matches!(self, Self::Spam | Self::Virus)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Unsure => "unsure",
            Self::Spam => "spam",
            Self::Virus => "virus",
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// One thing that bore on a verdict. It never holds the message's text.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Reason {
    /// Such as `bayes`, `logreg`, `untrained`, `campaign`, `bulk`, `trap`, `personal`, `virus`, `unscanned`, or a check's name. More names may appear.
    pub name: String,
    /// A detector's own score, from 0 (ham) to 1 (spam).
    pub score: Option<f64>,
    /// For people to read, such as a virus signature's name.
    pub detail: Option<String>,
    /// What a check adds to the log-odds of spam, or would add if it were not only observed.
    pub points: Option<f64>,
    pub effect: Option<ReasonEffect>,
}

impl Reason {
    /// The detail of `block-list`, where the entry names the recipient.
    pub const BLOCKED_RECIPIENT: &str = "this address takes no mail";

    /// The name of one which says that the mail was written at the site, by nobody whose account is known.
    pub const LOCAL: &str = "local";
    /// The name of one which says that a trusted forwarder excuses a failure of SPF or DMARC.
    pub const TRUSTED_SEALER: &str = "trusted-sealer";

    pub fn noted(name: impl Into<String>, detail: impl Into<String>) -> Self {
        Self { name: name.into(), detail: Some(detail.into()), ..Self::default() }
    }
}

/// What a check did, other than add points.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ReasonEffect {
    /// Nothing: it is only observed.
    Observe,
    /// It makes the message spam.
    Spam,
    /// It has the message refused before the queue, except by recipients who allow its sender.
    Refuse,
}

/// What is particular to one recipient.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum RecipientReason {
    /// It is like a message that this recipient reported.
    Personal,
    /// The address is a trap, so the message is not to be delivered to it.
    Trap,
    /// A list allows the sender, for this recipient.
    Allowed,
    /// A list blocks the sender, for this recipient.
    Blocked,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RecipientVerdict {
    pub address: Address,
    pub verdict: Verdict,
    #[schemars(range(min = 0, max = 1))]
    pub score: f64,
    pub reason: Option<RecipientReason>,
}

/// The verdict on one delivery of a message. It can be published more than once, with the same `id`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(title = "Verdict")]
pub struct Judgement {
    pub version: Version,
    pub id: MessageId,
    /// When the message arrived.
    #[schemars(with = "String", extend("format" = "date-time"))]
    pub time: Timestamp,
    /// The recipients' verdict if they all have the same, and otherwise the shared model's.
    pub verdict: Verdict,
    /// From 0 (surely ham) to 1 (surely spam).
    #[schemars(range(min = 0, max = 1))]
    pub score: f64,
    pub reasons: Vec<Reason>,
    pub recipients: Vec<RecipientVerdict>,
    /// The envelope sender, unless it is a bounce or is not known.
    pub sender: Option<Address>,
    pub client_ip: Option<IpAddr>,
    /// Whether it is outgoing: its sender had signed in, or a program at the site wrote it to another site.
    pub authenticated: bool,
    /// The revision of the model that scored it: it grows with each lesson.
    pub model: u64,
}

impl Judgement {
    /// The domain that a recipient is counted under. A stranger who tries to relay can name any, so those share one.
    pub fn counted_domain(&self, recipient: &Address) -> Option<Domain> {
        match self.is_refused_unread() && self.reasons[0].name == "relay" {
            true => "relay.invalid".parse().ok(),
            false => recipient.domain(),
        }
    }

    /// One for each recipient that has a domain.
    pub fn verdicts_by_domain(&self) -> impl Iterator<Item = (Domain, Verdict)> {
        self.recipients.iter().filter_map(|one| Some((self.counted_domain(&one.address)?, one.verdict)))
    }

    pub fn is_local(&self) -> bool {
        self.reasons.iter().any(|one| one.name == Reason::LOCAL)
    }

    /// One recipient is not told what another has reported or listed, and nobody finds the traps out.
    pub fn reasons_for(&self, own: Option<&RecipientVerdict>) -> impl Iterator<Item = &Reason> {
        let reason = own.and_then(|own| own.reason);
        let is_shared = own.is_none();
        self.reasons.iter().filter(move |one| match &*one.name {
            "personal" => reason == Some(RecipientReason::Personal),
            "allow-list" => reason == Some(RecipientReason::Allowed) || is_shared,
            "block-list" | "temporary-address" => reason == Some(RecipientReason::Blocked) || is_shared,
            name => !name.starts_with("trap"),
        })
    }

    pub fn has_blocked_type(&self) -> bool {
        self.reasons.iter().any(|one| one.name == "blocked-type" && one.effect == Some(ReasonEffect::Spam))
    }

    /// What this recipient may know of it.
    pub fn only_for(&self, own: &RecipientVerdict) -> Self {
        let id = self.id.clone();
        let sender = self.sender.clone();
        let reasons = self.reasons_for(Some(own)).cloned().collect();
        let shown =
            RecipientVerdict { reason: own.reason.filter(|reason| *reason != RecipientReason::Trap), ..own.clone() };
        Self { id, sender, reasons, verdict: own.verdict, score: own.score, recipients: vec![shown], ..*self }
    }

    /// Whether it stands for a recipient who was refused at RCPT, so that no message came.
    pub fn is_refused_unread(&self) -> bool {
        self.model == 0 && matches!(&self.reasons[..], [only] if only.effect == Some(ReasonEffect::Refuse))
    }
}

impl Json for Judgement {
    const KIND: &'static str = "a verdict";
}
