//! What the checks around the classifier find, and what the operator has said to do about it.

use std::collections::BTreeSet;
use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{Address, Binary, Scope};

/// What is done with mail while something that it needs has failed.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnFailure {
    Defer,
    Pass,
}

/// A check's setting.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Measure {
    Off,
    /// Added to the score's log-odds.
    Points(f64),
    Defer,
    Refuse,
}

impl Measure {
    pub const MAX_POINTS: f64 = 100.0;
}

impl Serialize for Measure {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Off => serializer.serialize_str("off"),
            Self::Points(points) => serializer.serialize_f64(*points),
            Self::Defer => serializer.serialize_str("defer"),
            Self::Refuse => serializer.serialize_str("refuse"),
        }
    }
}

impl<'de> Deserialize<'de> for Measure {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(MeasureVisitor)
    }
}

struct MeasureVisitor;

impl de::Visitor<'_> for MeasureVisitor {
    type Value = Measure;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("\"off\", \"defer\", \"refuse\", or points from -100 to 100")
    }

    fn visit_f64<E: de::Error>(self, points: f64) -> Result<Measure, E> {
        let measure = (points.abs() <= Measure::MAX_POINTS).then_some(Measure::Points(points));
        measure.ok_or_else(|| E::invalid_value(de::Unexpected::Float(points), &self))
    }

    fn visit_i64<E: de::Error>(self, points: i64) -> Result<Measure, E> {
        self.visit_f64(points as f64)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Measure, E> {
        match (&*text.to_ascii_lowercase(), text.parse()) {
            ("off", _) => Ok(Measure::Off),
            ("defer", _) => Ok(Measure::Defer),
            ("refuse", _) => Ok(Measure::Refuse),
            (_, Ok(points)) => self.visit_f64(points),
            _ => Err(E::invalid_value(de::Unexpected::Str(text), &self)),
        }
    }
}

/// The checks that are to give their reason and do nothing else.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Observed(pub BTreeSet<String>);

impl Observed {
    /// Their members are named by the operator, as `dnsbl-NAME`.
    pub const FAMILIES: [&str; 4] = ["dnsbl", "dnswl", "uribl", "rule"];

    /// What protects a site that has no settings at all. `all` leaves them in force, so each must be named.
    const BASIC: [&str; 4] = ["allow-list", "block-list", "blocked-type", "attachment-limit"];

    /// The name itself, if it is of no family.
    pub fn family(name: &str) -> &str {
        name.split('-').next().filter(|first| Self::FAMILIES.contains(first)).unwrap_or(name)
    }

    pub fn has(&self, name: &str) -> bool {
        let is_named = || self.0.contains(name) || self.0.contains(Self::family(name));
        !self.0.is_empty() && (is_named() || self.0.contains("all") && !Self::BASIC.contains(&name))
    }

    /// Whether an operator's name for a rule or a list is safe in a header and a reply.
    pub fn is_name(name: &str) -> bool {
        (1..=40).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Effect {
    Points(f64),
    /// Points, unless the classifier is sure of ham.
    Doubt(f64),
    /// The message is spam, whatever a list or a user's model says.
    Spam,
    /// It is spam, and its door is to refuse it, unless a list allows its sender.
    Refuse,
}

/// It never holds the message's text.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    pub name: String,
    pub detail: String,
    pub effect: Effect,
    /// The recipients that it bears on.
    pub scope: Scope,
}

impl Finding {
    pub fn new(name: impl Into<String>, detail: impl Into<String>, effect: Effect) -> Self {
        Self { name: name.into(), detail: detail.into(), effect, scope: Scope::Site }
    }

    pub fn bears_on(&self, recipient: Option<&Address>) -> bool {
        self.scope == Scope::Site || Scope::of(recipient).any(|scope| scope == self.scope)
    }
}

/// Which of a message's addresses may not be its sender's own. Each includes those before it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "u8", into = "u8")]
pub enum Forged {
    #[default]
    Neither,
    /// SPF fails though the author is proven, as after forwarding.
    EnvelopeSender,
    Both,
}

impl From<u8> for Forged {
    fn from(code: u8) -> Self {
        match code {
            0 => Self::Neither,
            2 => Self::EnvelopeSender,
            _ => Self::Both,
        }
    }
}

impl From<Forged> for u8 {
    fn from(forged: Forged) -> Self {
        match forged {
            Forged::Neither => 0,
            Forged::Both => 1,
            Forged::EnvelopeSender => 2,
        }
    }
}

impl Forged {
    pub fn of(fails_spf: bool, is_author_unproven: bool) -> Self {
        match (fails_spf, is_author_unproven) {
            (_, true) => Self::Both,
            (true, false) => Self::EnvelopeSender,
            (false, false) => Self::Neither,
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Screening {
    pub findings: Vec<Finding>,
    /// What SPF and DMARC say, by our own check or another server's.
    pub forged: Forged,
    /// Until then, a door will look the message's links up if the classifier asks it to.
    pub links_until: Option<Timestamp>,
    /// Their registered domains. They are read only for such a door.
    pub links: Vec<String>,
}

impl Binary for Screening {
    const KIND: &'static str = "a screening";
}
