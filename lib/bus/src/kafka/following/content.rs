//! Leaves the content of held mail in its topic. A cache has only a pointer to each piece.

use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use siftline_records::{Binary, Position, Topic};

use crate::kafka::Cluster;
use crate::kafka::client::seeker::Seeker;
use crate::{Error, Lookup, Place};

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

struct Fetching {
    cache: Arc<dyn Lookup>,
    seeker: Seeker,
}

impl Cluster {
    /// Gives what `cache` has, with each pointer replaced by the value that it points to.
    pub fn fetching_content(&self, cache: Arc<dyn Lookup>) -> Arc<dyn Lookup> {
        Arc::new(Fetching { cache, seeker: Seeker::new(self, Topic::Held) })
    }
}

impl Fetching {
    fn fetch(&self, topic: Topic, key: &[u8], value: Bytes) -> Result<Option<Bytes>, Error> {
        if !topic.is_content(key) {
            return Ok(Some(value));
        }
        let Pointer { partition, place } = Pointer::decode(&value)?;
        self.seeker.find(partition, key, place)
    }
}

impl Lookup for Fetching {
    fn get(&self, topic: Topic, key: &[u8]) -> Result<Option<Bytes>, Error> {
        self.cache.get(topic, key)?.map_or(Ok(None), |value| self.fetch(topic, key, value))
    }

    fn list(&self, topic: Topic, prefix: &[u8], most: usize) -> Result<Vec<(Bytes, Bytes)>, Error> {
        let mut found = Vec::new();
        for (key, value) in self.cache.list(topic, prefix, most)? {
            let value = self.fetch(topic, &key, value)?;
            found.extend(value.map(|value| (key, value)));
        }
        Ok(found)
    }
}
