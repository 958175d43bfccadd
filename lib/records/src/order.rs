//! The `lessons` topic: lessons, and the operator's orders that must take their turn among them.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Address, Binary, Fingerprint, Label, Lesson, Mark, PseudonymKey, Record, Upgrade};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Order {
    Learn(Box<Lesson>),
    /// None leaves the reporter to their reputation again.
    Mark(Address, Option<Mark>),
    /// Takes back everything that the reporter taught the shared model.
    Undo(Address),
    /// Undoes, and removes every trace.
    Erase(Address),
    /// Confirms or clears the campaigns that this is a copy of.
    Rule(Box<Fingerprint>, Label),
    /// Trains a new model on the lessons that are kept, once these reporters' are undone.
    Rebuild(Vec<Address>),
    /// One page of the model with this checksum.
    ImportPage(u64, Bytes),
    /// Puts that model in use, if all of it has come.
    Import(u64),
    /// Takes back everything that the old filter taught.
    UndoOldFilter,
}

impl Binary for Order {
    const KIND: &'static str = "a lesson";
    const EARLIER: &'static [Upgrade<Self>] = &[Self::upgraded_from::<Self>];

    fn own_version(&self) -> u8 {
        match self {
            Self::Learn(lesson) => lesson.teacher.version(),
            Self::UndoOldFilter => 2,
            _ => 1,
        }
    }
}

impl Order {
    /// With each user under the name that the key gives them.
    pub fn named_by(self, key: &PseudonymKey) -> Self {
        match self {
            Self::Learn(mut lesson) => {
                lesson.teacher = lesson.teacher.named_by(key);
                Self::Learn(lesson)
            }
            Self::Mark(user, mark) => Self::Mark(key.name(&user), mark),
            Self::Undo(user) => Self::Undo(key.name(&user)),
            Self::Erase(user) => Self::Erase(key.name(&user)),
            Self::Rebuild(users) => Self::Rebuild(users.iter().map(|user| key.name(user)).collect()),
            Self::Rule(..) | Self::ImportPage(..) | Self::Import(_) | Self::UndoOldFilter => self,
        }
    }

    pub fn to_record(&self) -> Record {
        Record::new("", self.encode())
    }
}
