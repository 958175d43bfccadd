//! The copies of topics that this process follows, for one who needs them as current as the topics themselves.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::RwLock;
use rdkafka::Offset;
use siftline_records::Topic;

use crate::kafka::Cluster;
use crate::store::Store;
use crate::{Error, Lookup};

const TIMEOUT: Duration = Duration::from_secs(2);

struct Cache {
    store: Arc<Store>,
    /// By partition.
    positions: HashMap<u32, i64>,
}

#[derive(Default)]
pub(crate) struct Caches {
    by_topic: RwLock<HashMap<Topic, Cache>>,
    /// Only a console asks.
    is_wanted: AtomicBool,
}

impl Caches {
    pub(crate) fn note(&self, topic: Topic, store: &Arc<Store>, positions: impl FnOnce() -> HashMap<u32, i64>) {
        if self.is_wanted.load(Ordering::Relaxed) {
            self.by_topic.write().insert(topic, Cache { store: store.clone(), positions: positions() });
        }
    }

    pub(crate) fn remove(&self, topic: Topic) {
        self.by_topic.write().remove(&topic);
    }
}

/// Its values are as they are stored, with pointers in place of held mail's content.
#[derive(Clone)]
pub struct CurrentCaches(Cluster);

impl Cluster {
    pub fn caches(&self) -> CurrentCaches {
        self.shared.caches.is_wanted.store(true, Ordering::Relaxed);
        CurrentCaches(self.clone())
    }
}

impl CurrentCaches {
    /// Returns once the topic's follower has been given all that is in it now. Fails if that takes long.
    pub fn await_end(&self, topic: Topic) -> Result<(), Error> {
        let cluster = &self.0;
        let ends = cluster.offsets(topic, &cluster.every_partition(topic)?, Offset::End)?;
        let has_all =
            |cache: &Cache| (0..).zip(&ends).all(|(partition, end)| cache.positions.get(&partition) >= end.as_ref());
        let started = Instant::now();
        while !cluster.shared.caches.by_topic.read().get(&topic).is_some_and(has_all) {
            if started.elapsed() > TIMEOUT {
                return Err(behind(topic));
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        Ok(())
    }
}

fn behind(topic: Topic) -> Error {
    Error::Stage(format!("the worker's copy of {topic} is behind"))
}

impl Lookup for CurrentCaches {
    fn list(&self, topic: Topic, prefix: &[u8], most: usize) -> Result<Vec<(Bytes, Bytes)>, Error> {
        self.await_end(topic)?;
        let store = self.0.shared.caches.by_topic.read().get(&topic).map(|cache| cache.store.clone());
        store.ok_or_else(|| behind(topic))?.list(topic, prefix, most)
    }
}
