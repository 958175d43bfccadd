//! What decided a verdict. It is stored as the English sentence that it displays as.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Judgement, Reason, ReasonEffect, Verdict};

const UNDELIVERABLE: &str = "The mail server would not take it: ";
const BLOCKED: &str = "It has a blocked type of file in it: ";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub enum Cause {
    /// With the signature's name.
    Virus(String),
    /// With the file's.
    BlockedType(String),
    BlockedSender,
    BlockedRecipient,
    EndedAddress,
    Campaign,
    Personal,
    Check {
        name: String,
        detail: String,
    },
    Content,
    Doubt,
    /// With the next hop's reply.
    Undeliverable(String),
    /// A sentence that this release does not write.
    Other(String),
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Virus(signature) => write!(f, "It has {signature} in it."),
            Self::BlockedType(file) => write!(f, "{BLOCKED}{file}."),
            Self::BlockedSender => f.write_str("Its sender is blocked."),
            Self::BlockedRecipient => f.write_str("Its recipient is blocked."),
            Self::EndedAddress => f.write_str("It is for a temporary address that has ended."),
            Self::Campaign => f.write_str("It is a copy of known spam."),
            Self::Personal => f.write_str("It is like a message that was reported from this address."),
            Self::Check { name, detail } => write!(f, "It failed the check {name}: {detail}."),
            Self::Content => f.write_str("It reads like spam."),
            Self::Doubt => f.write_str("The filter is not sure about it."),
            Self::Undeliverable(reply) => write!(f, "{UNDELIVERABLE}{reply}"),
            Self::Other(sentence) => f.write_str(sentence),
        }
    }
}

impl From<Cause> for String {
    fn from(cause: Cause) -> Self {
        cause.to_string()
    }
}

impl From<String> for Cause {
    fn from(sentence: String) -> Self {
        let between = |start: &str, end: &str| Some(sentence.strip_prefix(start)?.strip_suffix(end)?.to_owned());
        let check = || {
            let rest = between("It failed the check ", ".")?;
            rest.split_once(": ").map(|(name, detail)| Self::Check { name: name.into(), detail: detail.into() })
        };
        [
            Self::BlockedSender,
            Self::BlockedRecipient,
            Self::EndedAddress,
            Self::Campaign,
            Self::Personal,
            Self::Content,
            Self::Doubt,
        ]
        .into_iter()
        .find(|fixed| fixed.to_string() == sentence)
        .or_else(|| between(BLOCKED, ".").map(Self::BlockedType))
        .or_else(|| between(UNDELIVERABLE, "").map(Self::Undeliverable))
        .or_else(|| between("It has ", " in it.").map(Self::Virus))
        .or_else(check)
        .unwrap_or(Self::Other(sentence))
    }
}

impl Cause {
    fn of(Reason { name, detail, effect, .. }: &Reason) -> Option<Self> {
        let detail = || detail.clone().unwrap_or_default();
        match (&**name, effect) {
            (_, Some(ReasonEffect::Observe)) => None,
            ("virus", _) => Some(Self::Virus(detail())),
            ("blocked-type", Some(_)) => Some(Self::BlockedType(detail())),
            ("block-list", _) if detail() == Reason::BLOCKED_RECIPIENT => Some(Self::BlockedRecipient),
            ("block-list", _) => Some(Self::BlockedSender),
            ("temporary-address", _) => Some(Self::EndedAddress),
            ("campaign", _) => Some(Self::Campaign),
            ("personal", _) => Some(Self::Personal),
            (_, Some(_)) => Some(Self::Check { name: name.clone(), detail: detail() }),
            _ => None,
        }
    }
}

impl Judgement {
    /// The reason that made it spam or a virus whatever its score, if one did.
    pub fn deciding_reason(&self) -> Option<&Reason> {
        // What makes it dangerous comes before what makes it unwanted.
        let dangers = self.reasons.iter().filter(|one| ["virus", "blocked-type"].contains(&&*one.name));
        dangers.chain(&self.reasons).find(|one| Cause::of(one).is_some())
    }

    /// Why it is not simply delivered.
    pub fn cause(&self) -> Cause {
        let by_score = if self.verdict == Verdict::Spam { Cause::Content } else { Cause::Doubt };
        self.deciding_reason().and_then(Cause::of).unwrap_or(by_score)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_cause_is_read_back_whatever_its_words() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let pieces = ["a", ": ", ".", " in it.", "It has ", "ä"];
            let text: String = (0..rng.usize(..6)).filter_map(|_| rng.choice(pieces)).collect();
            for cause in [
                Cause::Virus(text.clone()),
                Cause::BlockedType(text.clone()),
                Cause::Check { name: "rule-x".into(), detail: text.clone() },
                Cause::Undeliverable(text.clone()),
                Cause::Doubt,
                Cause::Other(format!("Else {text}")),
            ] {
                assert_eq!(Cause::from(cause.to_string()), cause);
            }
        }
    }
}
