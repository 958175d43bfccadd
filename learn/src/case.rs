//! What has been said of one message, and what the shared model holds of it.

use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Error};
use siftline_records::{Binary, Digest, Label, PseudonymKey, Teacher, Upgrade};

pub(crate) const PREFIX: &[u8] = b"case/";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Vote {
    pub(crate) teacher: Teacher,
    pub(crate) label: Label,
    /// Its number in the journal. Each teacher's copy of a message can have other headers.
    pub(crate) entry: u64,
    /// What it has counted for in its reporter's reputation.
    pub(crate) credit: Option<bool>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Held {
    pub(crate) entry: u64,
    pub(crate) label: Label,
    pub(crate) weight: f32,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Case {
    /// At most one for each teacher.
    pub(crate) votes: Vec<Vote>,
    pub(crate) held: Option<Held>,
}

impl Binary for Case {
    const KIND: &'static str = "a case";
    const EARLIER: &'static [Upgrade<Self>] = &[Self::upgraded_from::<Self>];
}

impl Case {
    pub(crate) fn load(context: &Context, digest: Digest) -> Result<Self, Error> {
        Ok(context.load(&[PREFIX, &digest.0].concat())?.unwrap_or_default())
    }

    pub(crate) fn save(&self, context: &mut Context, digest: Digest) -> Result<(), Error> {
        context
            .put(&[PREFIX, &digest.0].concat(), if self.votes.is_empty() { Default::default() } else { self.encode() })
    }

    pub(crate) fn rename_all(context: &mut Context, key: &PseudonymKey) -> Result<(), Error> {
        for (digest, value) in context.scan(PREFIX)? {
            let mut case = Self::decode(&value)?;
            case.votes.iter_mut().for_each(|vote| vote.teacher = vote.teacher.named_by(key));
            if case.encode() != value {
                context.put(&[PREFIX, &digest].concat(), case.encode())?;
            }
        }
        Ok(())
    }

    pub(crate) fn label_by(&self, teacher: &Teacher) -> Option<Label> {
        self.votes.iter().find(|vote| vote.teacher == *teacher).map(|vote| vote.label)
    }

    pub(crate) fn withdraw(&mut self, teacher: &Teacher) -> Option<Vote> {
        Some(self.votes.remove(self.votes.iter().position(|vote| vote.teacher == *teacher)?))
    }
}
