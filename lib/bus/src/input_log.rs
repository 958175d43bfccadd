//! Lets a step read a record of its input again, so that it need not keep a copy.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use siftline_records::{Position, Topic};

use crate::Error;

/// Where a record lies in its partition.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Place {
    /// Only a hint, since a copy of the topic has other offsets.
    pub(crate) offset: i64,
    /// The record's timestamp, which a copy keeps.
    pub(crate) millisecond: i64,
}

impl Place {
    pub(crate) fn of(position: Position) -> Self {
        Self { offset: position.offset, millisecond: position.time.as_millisecond() }
    }
}

/// It keeps its records for as long as the step keeps its state.
pub(crate) trait InputLog: Send + Sync {
    fn topic(&self) -> Topic;

    fn find(&self, partition: u32, key: &[u8], place: Place) -> Result<Option<Bytes>, Error>;

    /// The key's partition now, and then at each size that the topic can have grown from.
    fn partitions_of(&self, key: &[u8]) -> Result<Vec<u32>, Error>;
}
