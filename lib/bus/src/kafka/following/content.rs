//! Leaves the content of held mail in its topic. A cache has only a pointer to each piece.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use siftline_records::{Binary, Position, Topic};

use crate::kafka::Cluster;
use crate::kafka::client::seeker::Seeker;
use crate::{Error, Place};

#[derive(Serialize, Deserialize)]
pub(crate) struct Pointer {
    partition: u32,
    place: Place,
}

impl Binary for Pointer {
    const KIND: &'static str = "a pointer";
}

impl Pointer {
    pub(crate) fn to(position: Position) -> Self {
        Self { partition: position.partition, place: Place::of(position) }
    }
}

pub struct ContentReader(Seeker);

impl Cluster {
    pub fn content_reader(&self) -> ContentReader {
        ContentReader(Seeker::new(self, Topic::Held))
    }
}

impl ContentReader {
    /// `pointer` is what a cache has under the key. None if the topic no longer has the piece.
    pub fn fetch(&self, key: &[u8], pointer: &[u8]) -> Result<Option<Bytes>, Error> {
        let Pointer { partition, place } = Pointer::decode(pointer)?;
        self.0.find(partition, key, place)
    }
}
