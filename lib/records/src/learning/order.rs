//! The `lessons` topic: lessons, and the operator's orders that must take their turn among them.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Address, Binary, DecodeError, Fingerprint, Label, Lesson, Mark, PseudonymKey, Record, Upgrade};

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
    Rebuild(Rebuild),
    /// One page of the model with this checksum.
    ImportPage(u64, Bytes),
    /// Puts that model in use, if all of it has come.
    Import(u64),
    /// Takes back everything that the old filter taught.
    UndoOldFilter,
    /// Goes back to the model that the last rebuild or import replaced.
    Revert,
}

/// Trains a new model: the imported one if there is one, and the lessons that are kept.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Rebuild {
    /// The reporters whose lessons are undone first.
    pub without: Vec<Address>,
    pub drops_import: bool,
    /// Whether to go on even if much of the model would be lost.
    pub accepts_loss: bool,
}

/// In versions 1 and 2 a rebuild ends after its reporters.
fn read_earlier(body: &[u8]) -> Result<Order, DecodeError> {
    const REBUILD: [u8; 4] = 5u32.to_le_bytes();
    let flags: &[u8] = if body.starts_with(&REBUILD) { &[0, 0] } else { &[] };
    Order::upgraded_from::<Order>(&[body, flags].concat())
}

impl Binary for Order {
    const KIND: &'static str = "a lesson";
    const EARLIER: &'static [Upgrade<Self>] = &[read_earlier, read_earlier];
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
            Self::Rebuild(order) => {
                Self::Rebuild(Rebuild { without: order.without.iter().map(|user| key.name(user)).collect(), ..order })
            }
            Self::Rule(..) | Self::ImportPage(..) | Self::Import(_) | Self::UndoOldFilter | Self::Revert => self,
        }
    }

    pub fn to_record(&self) -> Record {
        Record::new("", self.encode())
    }
}
