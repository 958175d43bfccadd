//! What the filter that Siftline is to replace said of a message, and the records on `history` that compare the two.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Binary, Digest, Domain, Effect, Finding, Label, MessageId, Record, Verdict, newest_first};

/// Its points are on that filter's own scale.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct OldVerdict {
    pub label: Label,
    pub points: f64,
    pub threshold: f64,
}

impl OldVerdict {
    /// It travels as a finding of this name, which is only ever observed.
    pub const NAME: &str = "old-filter";

    /// How far it is on its own side of the threshold.
    pub fn margin(self) -> f64 {
        f64::from(self.label.sign()) * (self.points - self.threshold)
    }

    pub fn to_finding(self) -> Finding {
        let Self { label, points, threshold } = self;
        Finding::new(Self::NAME, format!("{label} at {points} of {threshold} points"), Effect::Points(0.0))
    }

    /// For a field that a stranger could have written.
    pub fn disbelief() -> Finding {
        Finding::new(Self::NAME, "its field is not shown to be this site's own", Effect::Points(0.0))
    }

    pub fn among(findings: &[Finding]) -> Option<Self> {
        let words: Vec<_> = findings.iter().find(|finding| finding.name == Self::NAME)?.detail.split(' ').collect();
        let [label, "at", points, "of", threshold, "points"] = words[..] else { return None };
        let label = if label == "spam" { Label::Spam } else { Label::Ham };
        Some(Self { label, points: points.parse().ok()?, threshold: threshold.parse().ok()? })
    }
}

/// Both filters' verdicts on one domain's copy of a message. It names no person.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Compared {
    pub id: MessageId,
    pub time: Timestamp,
    pub domain: Domain,
    pub digest: Digest,
    pub verdict: Verdict,
    pub score: f64,
    pub has_blocked_type: bool,
    /// None if the message had no field of the old filter's that can be believed.
    pub old: Option<OldVerdict>,
}

impl Binary for Compared {
    const KIND: &'static str = "a comparison's";
}

/// What a record on `history` is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum HistoryKind {
    Compared,
    PersonsWord,
}

impl HistoryKind {
    /// What starts its keys.
    pub const fn prefix(self) -> &'static str {
        match self {
            Self::Compared => "\tcompared ",
            Self::PersonsWord => "\tsaid ",
        }
    }

    pub fn of(key: &[u8]) -> Option<Self> {
        [Self::Compared, Self::PersonsWord].into_iter().find(|kind| key.starts_with(kind.prefix().as_bytes()))
    }
}

impl Compared {
    pub fn to_record(&self) -> Record {
        Record::new(
            format!("{}{}{} {}", HistoryKind::Compared.prefix(), newest_first(self.time), self.id, self.domain),
            self.encode(),
        )
    }
}

/// The last label that the operator, or any user, has given a message.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct PersonsWord {
    pub digest: Digest,
    pub is_operator_s: bool,
    /// None once it is taken back.
    pub label: Option<Label>,
}

impl Binary for PersonsWord {
    const KIND: &'static str = "a label's";
}

impl PersonsWord {
    pub fn to_record(&self) -> Record {
        let whose = if self.is_operator_s { "operator" } else { "user" };
        Record::new(format!("{}{} {whose}", HistoryKind::PersonsWord.prefix(), self.digest), self.encode())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_old_verdict_comes_back_from_its_finding() {
        for (label, points) in [(Label::Ham, -1.25), (Label::Spam, 1000.0)] {
            let old = OldVerdict { label, points, threshold: 6.31 };
            assert_eq!(OldVerdict::among(&[old.to_finding()]), Some(old));
        }
        assert_eq!(OldVerdict::among(&[OldVerdict::disbelief()]), None);
    }
}
